"""Follows the states until they are nearly at rest, and then solves dx/dt = 0 by Newton's method.

Integrating first finds the steady state that the initial values lead to, and carries the sensitivities of whatever is
conserved on the way. The Newton steps are implicit Euler steps, (I - hJ) d = h f with a very long h: that matrix stays
regular where conserved totals make J singular, and the step keeps those totals.
"""

import math

import numpy as np

from fitsweep.arrays import EPSILON, Vector
from fitsweep.native import Struct, kernel
from fitsweep.simulate.dense_lu import DenseFactors, factorise, new_dense_factors, solve
from fitsweep.simulate.integrate import advance_to
from fitsweep.simulate.outputs import call_model
from fitsweep.simulate.stability import Stability, growth_time, new_stability
from fitsweep.simulate.stepping import fastest_rate
from fitsweep.simulate.switching import next_scheduled_stop
from fitsweep.simulate.workspace import SENSITIVITY_SLACK, Integration, copy, rates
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


class Settling(Struct):
    run: Integration
    stability: Stability
    factors: DenseFactors
    update: Vector
    reached: Vector  # `y` at the end of the last leg
    rounding: Vector
    rate: float = 0.0
    near: float = 0.0


def new_settling(run: Integration) -> Settling:
    return Settling(
        run=run,
        stability=new_stability(run),
        factors=new_dense_factors(run.states),
        update=np.zeros(len(run.y)),
        reached=np.zeros(len(run.y)),
        rounding=np.zeros(run.states),
    )


@kernel
def settle(work: Settling) -> int:
    """Leave the steady state and its sensitivities in `y`."""
    max_step = work.run.max_step
    status = _settle(work)
    work.run.max_step = max_step
    is_restless = status == Status.TOO_MANY_STEPS.value or status == Status.BLOW_UP.value
    return Status.NO_STEADY_STATE.value if is_restless else status


@kernel
def _settle(work: Settling) -> int:
    """Each leg is as long as all before it."""
    run, escapes, max_step = work.run, 0, work.run.max_step
    status = advance_to(run, run.time)
    rate = fastest_rate(run)
    leg = max(run.time - run.start, 1 / rate if 1e-30 < rate < math.inf else 1.0, 1e-9 * abs(run.start))
    copy(run.y, work.reached)
    work.near = NEAR
    for _ in range(MOST_LEGS if status == OK else 0):
        status = advance_to(run, run.time + leg)
        if status != OK:
            return status
        leg, run.max_step = run.time - run.start, max_step
        is_quiet = _is_quiet(work)
        copy(run.y, work.reached)
        if is_quiet and _solve_for_rest(work):
            escape = growth_time(work.stability, work.rate)
            if escape == math.inf:
                return OK
            # Long implicit steps would damp a departure that is still below the tolerance.
            leg, run.max_step, escapes = escape, min(max_step, escape / STEPS_PER_ESCAPE), escapes + 1
            if escapes > MOST_ESCAPES:
                break
        work.near = min(2 * work.near, FAR) if is_quiet else NEAR
        copy(work.reached, run.y)
    return Status.NO_STEADY_STATE.value if status == OK else status


@kernel
def _is_quiet(work: Settling) -> bool:
    run = work.run
    for state in range(run.states):
        if not abs(run.y[state] - work.reached[state]) <= QUIET * (abs(run.y[state]) + run.atol[state] / run.rtol):
            return False
    return len(run.switches.due) == 0 or next_scheduled_stop(run) == math.inf


@kernel
def _solve_for_rest(work: Settling) -> bool:
    """False if that takes more than a nudge, or if any motion remains, however slow."""
    run = work.run
    work.rate = max(1 / (run.time - run.start), fastest_rate(run))
    # The states go first: until they are at rest, a long step would push the sensitivities of conserved totals astray.
    is_at_rest = _newton(work, 0) and (run.derivatives == 0 or _newton(work, run.width))
    for length in LOOK_AHEAD:
        span = length / work.rate
        is_at_rest = is_at_rest and _implicit_step(work, run.time + span, span, run.width) <= 1.0
    return is_at_rest


@kernel
def _newton(work: Settling, width: int) -> bool:
    run = work.run
    for _ in range(NEWTON_STEPS):
        if not _implicit_step(work, run.time, NEWTON_LENGTH / work.rate, width) <= work.near:
            return False
        for index in range(run.first_row + run.states * width):
            # What is absent stays exactly so, whatever the rounding.
            if run.y[index] != 0.0 or run.slope[index] != 0.0:
                run.y[index] += work.update[index]
    return True


@kernel
def _implicit_step(work: Settling, time: float, length: float, width: int) -> float:
    """Put the step in `update`, and return its largest entry, in units of the tolerance and of rounding."""
    run, states = work.run, work.run.states
    call_model(run.simulation, run.linearised_function, time, run.y, run.linearised)
    factorise(work.factors, run, length)
    rates(run, time, run.y, run.slope)
    for index in range(len(run.y)):
        work.update[index] = length * run.slope[index]
    solve(work.factors, work.update, run.first_row, width)
    _estimate_rounding(work, length)
    largest = 0.0
    for state in range(states):
        allowed = run.atol[state] + run.rtol * abs(run.y[state]) + abs(work.rounding[state])
        largest = _larger(largest, abs(work.update[state]) / allowed)
        row = run.first_row + state * width
        for index in range(row, row + min(width, run.derivatives)):
            own = allowed * run.atol[index] / run.atol[state] + run.rtol * abs(run.y[index])
            largest = _larger(largest, abs(work.update[index]) / (SENSITIVITY_SLACK * own))
    return largest


@kernel
def _larger(largest: float, value: float) -> float:
    return value if value > largest or math.isnan(value) else largest


@kernel
def _estimate_rounding(work: Settling, length: float) -> None:
    """The step that the rates' rounding errors alone could cause, with |J| |y| for the size of their terms."""
    run, rounding, entries = work.run, work.rounding, work.run.jacobian_entries
    for state in range(run.states):
        rounding[state] = 0.0
    for entry in range(len(entries)):
        term = run.linearised[run.first_row + entry] * run.y[entries[entry, 1]]
        # Uneven weights keep the errors of a symmetric model from cancelling.
        rounding[entries[entry, 0]] += length * ROUNDING * abs(term) * (1.0 + 0.5 * math.sin(entry))
    solve(work.factors, rounding, 0, 0)
