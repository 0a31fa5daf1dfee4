"""The state of an integration, shared by the steppers and by the handling of switches."""

import math

from fitsweep.arrays import EPSILON, IndexMatrix, Indices, Matrix, Vector
from fitsweep.native import PACK, Struct, inline_kernel, kernel, load, seconds_now, store
from fitsweep.simulate.outputs import Simulation, call_model
from fitsweep.simulate.sparse_lu import SparseFactors
from fitsweep.status import OK, Status

AUTO, EXPLICIT, STIFF = range(3)

# Sensitivities only steer the search and give standard errors, so they need fewer digits than the states.
SENSITIVITY_SLACK = 100.0
# A fast transient may need steps too short to move the clock; a singularity needs them without end.
MOST_IDLE_STEPS = 600
STEPS_BETWEEN_CLOCKS = 1024
HUGE = 1e100
LEAST_ATOL = 1e-150
# The time of a point at steady state. Infinity itself would turn 0*time into NaN.
FOREVER = 1e100


class Explicit(Struct):
    function: int
    stages: Matrix
    errors: Vector
    y_old: Vector
    interpolant: Matrix
    has_interpolant: int = 0


class Stiff(Struct):
    differences: Matrix
    history: Vector
    correction: Vector
    update: Vector
    weights: Vector  # the reciprocals of the tolerances
    factors: SparseFactors
    rescaling: Matrix
    order: int = 1
    next_order: int = 1
    equal_steps: int = 0


class Switches(Struct):
    function: int
    gradients_function: int
    mode_slot: int
    scheduled: Indices
    any_watched: int
    readings: Vector
    readings_before: Vector
    gradients: Vector
    due: Indices
    slope_before: Vector
    least_nudge: float = 0.0
    resume_time: float = 0.0


class Sizes(Struct):
    """What the tolerances are made from; see `tolerances`. A matrix has a row for each lane of experiments."""

    given: Vector  # each state's `solver.atol`, or zero
    is_followed: Indices  # whether its tolerance follows its size
    any_followed: int
    shares: Vector  # of its peak, down to which it keeps the full relative tolerance
    expected_share: float  # the same, of a size that it is yet to grow to
    first_pacing_state: int
    # For the states that have neither: one tolerance for all, which is lower where the initial values are small.
    largest_atol: float
    atol_per_state: float
    typical: Vector  # the least magnitude that goes with a fixed tolerance, for each parameter
    nominal: Vector  # the magnitude to assume for a parameter that is zero
    widths: Vector  # of the bounds

    # The outputs' derivatives by the states. There is no function if they are constant.
    slopes_function: int
    slopes: Vector
    first_slope: Indices
    slope_states: Indices

    lane: int = 0
    lowest: Matrix
    highest: Matrix
    expected: Matrix  # the change from `looked_at` to `horizon`
    allowance: Matrix  # a least tolerance, for a while
    atol: Matrix
    variation: Matrix
    per_parameter: Matrix  # the reciprocal of each parameter's size
    steps: Indices
    has_looked: Indices
    looked_at: Vector
    horizon: Vector
    ahead: Vector
    modes: Vector  # as they were before looking ahead
    scratch: Vector


class Hooks(Struct):
    """The entry points of the parts, which `parts.Part` explains. A row holds a function's address and its context."""

    at_start: IndexMatrix
    after_switch: IndexMatrix
    at_end: IndexMatrix
    step_function: int = 0
    step_context: int = 0


class Integration(Struct):
    """`y` holds the states and then a row of `width` sensitivities for each, as the model's functions expect."""

    simulation: Simulation
    explicit: Explicit
    stiff: Stiff
    switches: Switches
    sizes: Sizes
    hooks: Hooks

    initial_function: int
    rates_function: int
    jacobian_function: int
    jacobian_entries: IndexMatrix
    advance_function: int = 0
    states: int
    first_row: int  # where the sensitivities begin in `y`
    width: int
    derivatives: int  # how many of a row's sensitivities are more than padding

    method: int
    rtol: float
    has_far_origin: int  # whether the clock's rounding matters beside the length of an experiment
    max_steps: int
    max_step: float
    deadline: float = math.inf

    y: Vector
    atol: Vector  # for each of `y`, and then each state's variation
    slope: Vector
    probe: Vector
    rates_and_jacobian: Vector
    jacobian: Vector  # the end of `rates_and_jacobian`, with a value for each of `jacobian_entries`
    start: float = 0.0
    time: float = 0.0
    end: float = 0.0
    stop: float = 0.0
    time_before: float = 0.0
    step_taken: float = 0.0
    step_proposed: float = 0.0
    point: int = 0
    point_stop: int = 0
    needs_restart: int = 0
    is_stiff: int = 0
    steps: int = 0
    idle_steps: int = 0
    met_non_finite: int = 0
    total_steps: int = 0
    total_stiff_steps: int = 0


@inline_kernel
def copy(source: Vector, target: Vector) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@inline_kernel
def copy_packs(source: Vector, target: Vector) -> None:
    for index in range(0, len(target), PACK):
        store(target, index, load(source, index))


@inline_kernel
def all_finite(values: Vector) -> bool:
    total = 0.0
    for value in values:
        total += value - value
    return total == 0.0


@inline_kernel
def rates(integration: Integration, time: float, y: Vector, out: Vector) -> None:
    call_model(integration.simulation, integration.rates_function, time, y, out)


@inline_kernel
def linearise(integration: Integration, time: float, y: Vector) -> None:
    """Fill `rates_and_jacobian`."""
    call_model(integration.simulation, integration.jacobian_function, time, y, integration.rates_and_jacobian)


@kernel
def state_norm(integration: Integration, values: Vector) -> float:
    """The root mean square over the states, in units of their tolerances."""
    total = 0.0
    for index in range(integration.states):
        size = abs(integration.y[index])
        if size == 0.0 and integration.atol[index] <= LEAST_ATOL:
            # Nothing is known of its size yet, but for its slope.
            size = 0.01 * abs(integration.slope[index]) * (integration.end - integration.time)
            if size == 0.0:
                continue
        scaled = values[index] / (integration.atol[index] + integration.rtol * size)
        total += scaled * scaled
    return math.sqrt(total / integration.states)


@inline_kernel
def step_by_clock(integration: Integration, step: float, time: float, arrival: float) -> float:
    """Far from the origin, a step must be as long as the clock will say that it was."""
    return arrival - time if integration.has_far_origin and arrival > time else step


@inline_kernel
def is_too_short(step: float, time: float, span: float) -> bool:
    return not step > max(4 * EPSILON * abs(time), 1e-30 * span)


@inline_kernel
def count_attempt(integration: Integration, step: float) -> int:
    integration.steps += 1
    if integration.steps > integration.max_steps:
        return Status.TOO_MANY_STEPS.value
    if integration.steps % STEPS_BETWEEN_CLOCKS == 0 and seconds_now() > integration.deadline:
        return Status.TIME_LIMIT.value
    if is_too_short(step, integration.time, integration.end - integration.start):
        integration.idle_steps += 1 if integration.is_stiff else 6
        if integration.idle_steps > MOST_IDLE_STEPS:
            return _cause_of_collapse(integration)
    return OK


@kernel
def _cause_of_collapse(integration: Integration) -> int:
    before = integration.stiff.differences[0] if integration.is_stiff else integration.explicit.y_old
    for index in range(integration.states):
        if abs(before[index]) > HUGE:
            return Status.BLOW_UP.value
    return Status.NON_FINITE.value if integration.met_non_finite else Status.BLOW_UP.value


@kernel
def probe_curvature(integration: Integration) -> float:
    """The size of the second derivative, from a short Euler step. `slope` must hold the first."""
    size = state_norm(integration, integration.slope)
    step = 1e-6 * (integration.end - integration.time)
    if size > 0:
        step = min(step, max(1e-3 * state_norm(integration, integration.y), 1.0) / size)
    for index in range(integration.states):
        integration.probe[index] = integration.y[index] + step * integration.slope[index]
    linearise(integration, integration.time + step, integration.probe)
    for index in range(integration.states):
        integration.probe[index] = integration.rates_and_jacobian[index] - integration.slope[index]
    return state_norm(integration, integration.probe) / step
