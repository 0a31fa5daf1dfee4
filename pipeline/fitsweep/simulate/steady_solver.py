"""Follows the states until they are nearly at rest, and then solves dx/dt = 0 by Newton's method.

Integrating first finds the steady state that the initial values lead to, and carries the sensitivities of whatever is
conserved on the way. The Newton steps are implicit Euler steps, (I - hJ) d = h f with a very long h: that matrix stays
regular where conserved totals make J singular, and the step keeps those totals.
"""

import math

import numpy as np

from fitsweep.arrays import EPSILON, Vector
from fitsweep.native import Callback, Struct, entry_point, kernel
from fitsweep.simulate.dense_lu import DenseFactors, factorise, new_dense_factors, solve
from fitsweep.simulate.integrate import advance_to
from fitsweep.simulate.stability import Stability, growth_time, new_stability
from fitsweep.simulate.stepping import fastest_rate
from fitsweep.simulate.switching import next_scheduled_stop
from fitsweep.simulate.tolerances import atol_at_rest, sensitivity_atol
from fitsweep.simulate.workspace import SENSITIVITY_SLACK, Integration, copy, linearise, rates
from fitsweep.status import OK, Status

MOST_LEGS = 200
# Newton's method begins once a leg changes the states by under this share, with steps of at most NEAR tolerances.
# Integration errors can keep a lightly damped model ringing further out, so each quiet leg doubles that, up to FAR.
QUIET, NEAR, FAR = 1e-2, 30.0, 1e4
# Step lengths, in units of the fastest time scale. Rounding moves a conserved total by their product with EPSILON, so
# only short ones are taken; the longer ones merely look for slow motion that is still to come.
NEWTON_LENGTH, NEWTON_STEPS = 1e4, 3
LOOK_AHEAD = (1e4, 1e7, 1e10, 1e13)
ROUNDING = 200 * EPSILON
MOST_ESCAPES, STEPS_PER_ESCAPE = 3, 200


class SteadySolver(Struct):
    integration: Integration
    stability: Stability
    factors: DenseFactors
    update: Vector
    reached: Vector  # `y` at the end of the last leg
    rounding: Vector
    rate: float = 0.0
    near: float = 0.0


def bind_steady_solver(integration: Integration) -> Callback:
    """What takes the integration from where it stands to rest. It is called by address, and so compiled once."""
    solver = SteadySolver(
        integration=integration,
        stability=new_stability(integration),
        factors=new_dense_factors(integration.states),
        update=np.zeros(len(integration.y)),
        reached=np.zeros(len(integration.y)),
        rounding=np.zeros(integration.states),
    )
    return settle.bind(solver)


@entry_point("the search for steady states")
def settle(solver: SteadySolver) -> int:
    """Leave the steady state and its sensitivities in `y`."""
    max_step = solver.integration.max_step
    status = _follow_to_rest(solver)
    solver.integration.max_step = max_step
    is_restless = status == Status.TOO_MANY_STEPS.value or status == Status.BLOW_UP.value
    return Status.NO_STEADY_STATE.value if is_restless else status


@kernel
def _follow_to_rest(solver: SteadySolver) -> int:
    """Each leg is as long as all before it."""
    integration = solver.integration
    max_step = integration.max_step
    escapes = 0
    status = advance_to(integration, integration.time)
    if status != OK:
        return status
    rate = fastest_rate(integration)
    time_scale = 1 / rate if 1e-30 < rate < math.inf else 1.0
    leg = max(integration.time - integration.start, time_scale, 1e-9 * abs(integration.start))
    copy(integration.y, solver.reached)
    solver.near = NEAR
    for _ in range(MOST_LEGS):
        status = advance_to(integration, integration.time + leg)
        if status != OK:
            return status
        leg = integration.time - integration.start
        integration.max_step = max_step
        is_quiet = _is_quiet(solver)
        copy(integration.y, solver.reached)
        if is_quiet and _solve_for_rest(solver):
            escape = growth_time(solver.stability, solver.rate)
            if escape == math.inf:
                return OK
            # Long implicit steps would damp a departure that is still below the tolerance.
            integration.max_step = min(max_step, escape / STEPS_PER_ESCAPE)
            leg = escape
            escapes += 1
            if escapes > MOST_ESCAPES:
                break
        solver.near = min(2 * solver.near, FAR) if is_quiet else NEAR
        copy(solver.reached, integration.y)
    return Status.NO_STEADY_STATE.value


@kernel
def _is_quiet(solver: SteadySolver) -> bool:
    integration = solver.integration
    for state in range(integration.states):
        size = abs(integration.y[state]) + atol_at_rest(integration, state) / integration.rtol
        if not abs(integration.y[state] - solver.reached[state]) <= QUIET * size:
            return False
    return len(integration.switches.due) == 0 or next_scheduled_stop(integration) == math.inf


@kernel
def _solve_for_rest(solver: SteadySolver) -> bool:
    """False if that takes more than a nudge, or if any motion remains, however slow."""
    integration = solver.integration
    solver.rate = max(1 / (integration.time - integration.start), fastest_rate(integration))
    # The states go first: until they are at rest, a long step would push the sensitivities of conserved totals astray.
    is_at_rest = _newton(solver, 0) and (integration.derivatives == 0 or _newton(solver, integration.width))
    for length in LOOK_AHEAD:
        span = length / solver.rate
        is_at_rest = is_at_rest and _implicit_step(solver, integration.time + span, span, integration.width) <= 1.0
    return is_at_rest


@kernel
def _newton(solver: SteadySolver, width: int) -> bool:
    integration = solver.integration
    for _ in range(NEWTON_STEPS):
        if not _implicit_step(solver, integration.time, NEWTON_LENGTH / solver.rate, width) <= solver.near:
            return False
        for index in range(integration.first_row + integration.states * width):
            # What is absent stays exactly so, whatever the rounding.
            if integration.y[index] != 0.0 or integration.slope[index] != 0.0:
                integration.y[index] += solver.update[index]
    return True


@kernel
def _implicit_step(solver: SteadySolver, time: float, length: float, width: int) -> float:
    """Put the step in `update`, and return its largest entry, in units of the tolerance and of rounding."""
    integration, states = solver.integration, solver.integration.states
    linearise(integration, time, integration.y)
    factorise(solver.factors, integration, length)
    rates(integration, time, integration.y, integration.slope)
    for index in range(len(integration.y)):
        solver.update[index] = length * integration.slope[index]
    solve(solver.factors, solver.update, integration.first_row, width)
    _estimate_rounding(solver, length)
    largest = 0.0
    for state in range(states):
        allowed = atol_at_rest(integration, state) + integration.rtol * abs(integration.y[state])
        allowed += abs(solver.rounding[state])
        largest = _larger(largest, abs(solver.update[state]) / allowed)
        row = integration.first_row + state * width
        for index in range(row, row + min(width, integration.derivatives)):
            absolute = sensitivity_atol(integration, state, index - row, allowed)
            tolerance = absolute + integration.rtol * abs(integration.y[index])
            largest = _larger(largest, abs(solver.update[index]) / (SENSITIVITY_SLACK * tolerance))
    return largest


@kernel
def _larger(largest: float, value: float) -> float:
    return value if value > largest or math.isnan(value) else largest


@kernel
def _estimate_rounding(solver: SteadySolver, length: float) -> None:
    """The step that the rates' rounding errors alone could cause, with |J| |y| for the size of their terms."""
    integration, rounding, entries = solver.integration, solver.rounding, solver.integration.jacobian_entries
    for state in range(integration.states):
        rounding[state] = 0.0
    for entry in range(len(entries)):
        term = integration.jacobian[entry] * integration.y[entries[entry, 1]]
        # Uneven weights keep the errors of a symmetric model from cancelling.
        rounding[entries[entry, 0]] += length * ROUNDING * abs(term) * (1.0 + 0.5 * math.sin(entry))
    solve(solver.factors, rounding, 0, 0)
