"""Makes the tolerance of each state follow its own size, so that no unit matters.

A step may leave an error of `atol + rtol min(|y|, variation)` in a state. The variation is a multiple of the range that
the state has covered, so that a small change on a large baseline is resolved. `atol` is `rtol` times a share of the
state's peak, so that a state which has died away costs no more steps; it is never below what rounding allows.

A state that has only begun to move has neither a peak nor a range, and to follow it to a share of its own value would
take many steps. Where it holds a step back, a few rough steps to the end tell what to expect of it.
"""

import math

from fitsweep.arrays import EPSILON, Vector
from fitsweep.codegen.compiled_model import LIVE, READINGS
from fitsweep.codegen.dop853_step import VARIATION_FACTOR
from fitsweep.native import inline_kernel, kernel, short_loop_kernel
from fitsweep.simulate.outputs import call_model, record
from fitsweep.simulate.simulation_setup import ERROR_PER_TOLERANCE
from fitsweep.simulate.sparse_lu import factorise, solve
from fitsweep.simulate.workspace import LEAST_ATOL, Integration, all_finite, linearise

ROUNDING = 100 * EPSILON
# With `scaling: measurements`, values down to this share of the largest keep the full relative tolerance.
COMMON_ATOL_SHARE = 0.01
# Of a state's tolerance, over the size of the parameter.
SENSITIVITY_SHARE = 0.01
# Between updates a growing state is held too tightly, and an allowance does not fade. Early ones follow these steps.
STEPS_BETWEEN_UPDATES, EARLY_UPDATES = 16, (1, 5)
# A step that takes a state to this many times its size is unstable.
RUNAWAY = 1e3
# What is left of an allowance at the next update.
FADING = 0.5
# Each rough step looks ten times as far ahead as the last.
ROUGH_STEPS = 6
# They cost about one proper step, so they are taken only where this many of those lie ahead.
STEPS_WORTH_LOOKING = 20
# A parameter counts as zero below this share of its nominal magnitude.
ZERO_SHARE = 1e-9
# A state is followed to rest down to this share of its peak, since some only tend to zero.
LEAST_SHARE_AT_REST = 1e-6


@kernel
def begin_tolerances(integration: Integration) -> None:
    """At the start of an experiment, with its initial values in `y`."""
    simulation, sizes, y = integration.simulation, integration.sizes, integration.y
    lane, states = sizes.lane, integration.states
    largest = 0.0
    for state in range(states):
        largest = max(largest, abs(y[state]))
    common = min(sizes.largest_atol, sizes.atol_per_state * largest) if largest > 0 else sizes.largest_atol
    for state in range(states):
        atol = sizes.given[state] if sizes.given[state] > 0 else common
        integration.atol[state] = sizes.atol[lane, state] = atol
        integration.atol[len(y) + state] = sizes.variation[lane, state] = math.inf
    for slot in range(integration.derivatives):
        column = simulation.columns[simulation.experiment, slot]
        value = abs(simulation.parameters[column])
        size = sizes.nominal[column] if _is_zero(integration, slot) else value
        sizes.per_parameter[lane, slot] = 1 / min(size, sizes.widths[column])
        for state in range(states):
            scaled = integration.atol[state] / max(value, sizes.typical[column])
            integration.atol[integration.first_row + state * integration.width + slot] = max(scaled, LEAST_ATOL)
    if sizes.any_followed:
        for state in range(states):
            if sizes.is_followed[state] and state >= sizes.first_pacing_state:
                y[state] = 0.0
            sizes.lowest[lane, state] = sizes.highest[lane, state] = y[state]
            sizes.expected[lane, state] = sizes.allowance[lane, state] = 0.0
        sizes.steps[lane] = sizes.has_looked[lane] = 0
        sizes.looked_at[lane] = sizes.horizon[lane] = integration.time
        update_tolerances(integration, y)


@inline_kernel
def _is_zero(integration: Integration, slot: int) -> bool:
    column = integration.simulation.columns[integration.simulation.experiment, slot]
    return abs(integration.simulation.parameters[column]) <= ZERO_SHARE * integration.sizes.nominal[column]


@inline_kernel
def is_update_due(integration: Integration) -> bool:
    """To be asked once for each step. Sizes change little from one to the next, except in the first."""
    sizes = integration.sizes
    if not sizes.any_followed:
        return False
    steps = sizes.steps[sizes.lane]
    sizes.steps[sizes.lane] = steps + 1
    return steps == EARLY_UPDATES[0] or steps == EARLY_UPDATES[1] or (steps + 1) % STEPS_BETWEEN_UPDATES == 0


@inline_kernel
def peak_of(integration: Integration, state: int) -> float:
    sizes = integration.sizes
    return max(sizes.highest[sizes.lane, state], -sizes.lowest[sizes.lane, state])


@kernel
def follow_sizes(integration: Integration, y: Vector) -> None:
    """Between steps, where `is_update_due`."""
    is_slow = integration.end - integration.time > STEPS_WORTH_LOOKING * integration.step_proposed
    if is_slow and not integration.sizes.has_looked[integration.sizes.lane]:
        look_ahead(integration, y)
    update_tolerances(integration, y)


@short_loop_kernel
def update_tolerances(integration: Integration, y: Vector) -> None:
    """Take in the present values, `y`, and set `atol`."""
    sizes, rtol, lane = integration.sizes, integration.rtol, integration.sizes.lane
    # An expectation is rough, so it counts only as far as the state could still fulfil it.
    age = integration.time - sizes.looked_at[lane]
    growth = ((sizes.horizon[lane] - sizes.looked_at[lane]) / age) ** 3 if age > 0 else 1e100
    least_variation = ROUNDING / rtol
    for state in range(integration.states):
        if not sizes.is_followed[state]:
            continue
        magnitude = abs(y[state])
        has_stood = sizes.lowest[lane, state] == sizes.highest[lane, state]
        if has_stood and y[state] != sizes.lowest[lane, state] and sizes.expected[lane, state] == 0.0:
            # It has begun to move, which was not foreseen.
            sizes.has_looked[lane] = 0
        lowest = sizes.lowest[lane, state] = min(sizes.lowest[lane, state], y[state])
        highest = sizes.highest[lane, state] = max(sizes.highest[lane, state], y[state])
        peak, covered = max(highest, -lowest), highest - lowest
        expected = sizes.expected[lane, state]
        if covered > 0:
            expected = min(expected, growth * covered / sizes.expected_share)
        if peak == 0.0:
            expected = max(expected, _size_from_sensitivities(integration, y, state))
        variation = max(VARIATION_FACTOR * max(covered, expected), least_variation * magnitude)
        least_size = sizes.shares[state] * min(peak, variation)
        if expected > 2 * peak:
            least_size = max(least_size, sizes.expected_share * expected)
        atol = max(rtol * least_size, sizes.allowance[lane, state], LEAST_ATOL)
        sizes.allowance[lane, state] *= FADING
        integration.atol[state] = sizes.atol[lane, state] = atol
        integration.atol[len(y) + state] = sizes.variation[lane, state] = variation
        of_sensitivities = atol + SENSITIVITY_SHARE * rtol * min(magnitude, variation)
        row = integration.first_row + state * integration.width
        for slot in range(integration.derivatives):
            integration.atol[row + slot] = max(of_sensitivities * sizes.per_parameter[lane, slot], LEAST_ATOL)


@inline_kernel
def _size_from_sensitivities(integration: Integration, y: Vector, state: int) -> float:
    """For a state that is zero only because a parameter is: what other values of that would make of it."""
    sizes, row = integration.sizes, integration.first_row + state * integration.width
    size = 0.0
    for slot in range(integration.derivatives):
        if _is_zero(integration, slot):
            size = max(size, abs(y[row + slot]) / sizes.per_parameter[sizes.lane, slot])
    return size


@inline_kernel
def _size_of_first_step(integration: Integration, y: Vector, trial: Vector, state: int) -> float:
    """At a kink the sensitivities leave zero faster than their state does, so they count too."""
    sizes, row = integration.sizes, integration.first_row + state * integration.width
    size = abs(trial[state])
    for slot in range(integration.derivatives):
        size = max(size, abs(trial[row + slot] - y[row + slot]) / sizes.per_parameter[sizes.lane, slot])
    return size


@kernel
def reconsider_tolerances(integration: Integration, y: Vector, trial: Vector) -> None:
    """After a step from `y` to `trial` was rejected: it may have been held to what no step can or need achieve."""
    sizes, lane = integration.sizes, integration.sizes.lane
    if not sizes.any_followed:
        return
    if not sizes.has_looked[lane]:
        look_ahead(integration, y)
    linearise(integration, integration.time, y)
    _find_rounding(integration, y)
    is_telling = not _has_run_away(integration, trial)
    for state in range(integration.states):
        allowance = sizes.scratch[state]
        if is_telling and _known_size(integration, state) == 0.0 and y[state] == 0.0:
            # A first step from zero may be off by the same share of its result however short it is.
            reached = _size_of_first_step(integration, y, trial, state)
            earlier = sizes.allowance[lane, state] / FADING
            allowance = max(allowance, min(earlier, reached) if earlier > 0 else integration.rtol * reached)
        sizes.allowance[lane, state] = allowance if allowance < math.inf else 0.0
    update_tolerances(integration, y)


@inline_kernel
def _known_size(integration: Integration, state: int) -> float:
    return max(peak_of(integration, state), integration.sizes.expected[integration.sizes.lane, state])


@inline_kernel
def _has_run_away(integration: Integration, trial: Vector) -> bool:
    """An unstable step says nothing of any state's size."""
    has_run_away = False
    for state in range(integration.states):
        size = _known_size(integration, state)
        has_run_away |= size > 0 and not abs(trial[state]) < RUNAWAY * size
    return has_run_away


@inline_kernel
def _find_rounding(integration: Integration, y: Vector) -> None:
    """Into `scratch`, what rounding in the other states does to each in a step: all there is, if its terms cancel."""
    entries, jacobian, noise = integration.jacobian_entries, integration.jacobian, integration.sizes.scratch
    step = integration.step_proposed
    for state in range(integration.states):
        noise[state] = 0.0
    for entry in range(len(entries)):
        if entries[entry, 0] != entries[entry, 1]:
            noise[entries[entry, 0]] += ROUNDING * step * abs(jacobian[entry] * y[entries[entry, 1]])
    for entry in range(len(entries)):
        if entries[entry, 0] == entries[entry, 1]:
            noise[entries[entry, 0]] /= 1 + step * abs(jacobian[entry])


@kernel
def look_ahead(integration: Integration, y: Vector) -> None:
    """Set how far each state is expected to move, by linearly implicit Euler steps from `y` to the end."""
    sizes, lane = integration.sizes, integration.sizes.lane
    ahead, change, span = sizes.ahead, sizes.scratch, integration.end - integration.time
    sizes.has_looked[lane] = 1
    sizes.looked_at[lane], sizes.horizon[lane] = integration.time, integration.end
    for state in range(integration.states):
        ahead[state], sizes.expected[lane, state] = y[state], 0.0
    frame, first_mode = integration.simulation.frames[integration.simulation.experiment], integration.switches.mode_slot
    for switch in range(len(sizes.modes)):
        sizes.modes[switch] = frame[first_mode + switch]
    reached = 0.0
    for remaining in range(ROUGH_STEPS - 1, -1, -1):
        step = span / 10.0**remaining - reached
        if remaining and step < integration.step_proposed:
            continue
        reached += step
        # Lagged states are known only up to now. A round time, such as the end, is too likely to lie in a short pulse.
        time = integration.time + (0.0 if integration.hooks.step_function else reached - step / math.pi)
        _set_scheduled_modes(integration, time, ahead)
        linearise(integration, time, ahead)
        factorise(integration.stiff.factors, integration.jacobian, step)
        for state in range(integration.states):
            change[state] = step * integration.rates_and_jacobian[state]
        solve(integration.stiff.factors, change, integration.first_row, 0)
        if not all_finite(change):
            break
        for state in range(integration.states):
            value = ahead[state] + change[state]
            # A change of sign is most often such a step's own fault, and could make the next run away.
            ahead[state] = 0.0 if value * ahead[state] < 0 else value
            sizes.expected[lane, state] = max(sizes.expected[lane, state], abs(ahead[state] - y[state]))
    for switch in range(len(sizes.modes)):
        frame[first_mode + switch] = sizes.modes[switch]


@inline_kernel
def _set_scheduled_modes(integration: Integration, time: float, y: Vector) -> None:
    """Inner modes come first, so each pass mends one more level."""
    simulation, switches = integration.simulation, integration.switches
    frame = simulation.frames[simulation.experiment]
    for _ in range(len(switches.scheduled)):
        call_model(simulation, switches.function, time, y, switches.readings)
        has_changed = False
        for switch, is_scheduled in enumerate(switches.scheduled):
            mode = switches.readings[switch * READINGS + LIVE]
            if is_scheduled and mode != frame[switches.mode_slot + switch]:
                frame[switches.mode_slot + switch], has_changed = mode, True
        if not has_changed:
            break


@inline_kernel
def weight_of(integration: Integration, state: int) -> float:
    """What to divide a state by, to compare it with the others. Zero for one that has always been zero."""
    if not integration.sizes.any_followed:
        return 1.0
    if integration.sizes.is_followed[state]:
        return max(peak_of(integration, state), abs(integration.y[state]))
    return abs(integration.y[state]) + integration.atol[state] / integration.rtol


@inline_kernel
def atol_at_rest(integration: Integration, state: int) -> float:
    if not integration.sizes.is_followed[state]:
        return integration.atol[state]
    return max(integration.atol[state], integration.rtol * LEAST_SHARE_AT_REST * peak_of(integration, state))


@inline_kernel
def sensitivity_atol(integration: Integration, state: int, slot: int, allowed: float) -> float:
    """What goes with an error of `allowed` in the state itself."""
    sizes = integration.sizes
    of_sensitivity = integration.atol[integration.first_row + state * integration.width + slot]
    if sizes.is_followed[state]:
        return max(allowed * sizes.per_parameter[sizes.lane, slot], of_sensitivity)
    return allowed * of_sensitivity / integration.atol[state]


@inline_kernel
def record_with_errors(integration: Integration, point: int, y: Vector) -> None:
    """Record a point's predictions, and what the states' tolerances amount to in them."""
    simulation, sizes, lane = integration.simulation, integration.sizes, integration.sizes.lane
    record(simulation, point, y)
    if not sizes.any_followed:
        return
    if sizes.slopes_function:
        call_model(simulation, sizes.slopes_function, simulation.times[point], y, sizes.slopes)
    for entry in range(simulation.first_entry[point], simulation.first_entry[point + 1]):
        response, error = simulation.response[entry], 0.0
        for term in range(sizes.first_slope[response], sizes.first_slope[response + 1]):
            state = sizes.slope_states[term]
            tolerance = sizes.atol[lane, state] + integration.rtol * min(abs(y[state]), sizes.variation[lane, state])
            error += abs(sizes.slopes[term]) * tolerance
        simulation.errors[entry] = ERROR_PER_TOLERANCE * error
