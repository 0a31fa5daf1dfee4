"""Integrates equations with lagged states by the method of steps.

The start and every switch leave a kink, which each lag brings back as a breakpoint, one derivative smoother every
time; steps end on those. A step longer than a lag needs its own result, and is repeated until that no longer changes.
See Bellen and Zennaro, Numerical Methods for Delay Differential Equations (2003).
"""

import math

import numpy as np

from fitsweep.arrays import EPSILON, Indices, Matrix, Vector
from fitsweep.codegen.compiled_model import CompiledModel
from fitsweep.codegen.dop853_tableau import LAST_STAGE
from fitsweep.data.points import Points
from fitsweep.errors import InputError
from fitsweep.native import Struct, entry_point, inline_kernel, kernel
from fitsweep.simulate.delay_history import History, history_mismatch, new_history, remember
from fitsweep.simulate.outputs import call_model
from fitsweep.simulate.parts import Part
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.stepping import change_over_if_stiff, is_check_due, restart, step_once
from fitsweep.simulate.workspace import FOREVER, Integration, copy, rates
from fitsweep.status import OK, Status

# Breakpoints multiply with each generation, so many lags get fewer; error control copes with the rest.
MOST_BREAKPOINTS, MOST_GENERATIONS, MOST_DESCENDANTS = 4096, 7, 150
# Up to this generation the sensitivities' first or second derivative jumps, and the stepper begins afresh.
ROUGH_GENERATIONS = 2
# Repeating a step pays only if that makes it this many times longer than the lag.
WORTH_REPEATING, MOST_REPEATS = 4.0, 12
# Steps are not held to a lag that is tiny beside the span: rounding could then keep them from ever outgrowing it.
MOST_HELD_STEPS = 2000
# A step's polynomial is a fair first guess for at most this many of its own lengths.
LONGEST_EXTRAPOLATION = 2.0
# The steppers stretch a step by a little more than this to land on a stop, so one step can still span a whole lag.
STRETCH = 1.04


class Delays(Struct):
    integration: Integration
    history: History
    lags_function: int
    acts_on_states: Indices  # a lag that only the outputs use limits no step
    generations: int
    breakpoints: Vector
    generation: Indices
    differences_before: Matrix
    pending: int = 0
    next_breakpoint: float = 0.0
    shortest: float = 0.0


class LaggedStates(Part):
    """Keeps the history of the lagged states, and makes the steps agree with it."""

    @staticmethod
    def is_needed(setup: SimulationSetup[Points]) -> bool:
        return bool(setup.model.lags)

    def __init__(self, integration: Integration, compiled: CompiledModel, setup: SimulationSetup[Points]) -> None:
        if FOREVER in integration.simulation.times[:-1]:
            raise InputError("lagged states cannot be combined with steady states. Give a long finite time.")
        delays = Delays(
            integration=integration,
            history=new_history(integration, compiled),
            lags_function=compiled.address("lags"),
            acts_on_states=compiled.lag_acts_on_states,
            generations=_generations_to_follow(int(compiled.lag_acts_on_states.sum())),
            breakpoints=np.zeros(MOST_BREAKPOINTS),
            generation=np.zeros(MOST_BREAKPOINTS, dtype=np.int64),
            differences_before=np.zeros_like(integration.stiff.differences),
        )
        self.at_start = _begin_history.bind(delays)
        self.step = _step.bind(delays)


def _generations_to_follow(lags: int) -> int:
    for generations in range(MOST_GENERATIONS, 1, -1):
        if math.comb(lags + generations, generations) <= MOST_DESCENDANTS:
            return generations
    return 1


@entry_point()
def _begin_history(delays: Delays) -> int:
    integration, history = delays.integration, delays.history
    call_model(integration.simulation, delays.lags_function, integration.start, integration.y, history.lags)
    history.count = delays.pending = 0
    history.earliest, history.latest = -math.inf, math.inf
    delays.next_breakpoint = delays.shortest = math.inf
    for lag, acts in enumerate(delays.acts_on_states):
        if not history.lags[lag] >= 0:
            return Status.NEGATIVE_LAG.value if history.lags[lag] < 0 else Status.NON_FINITE.value
        if acts:
            delays.shortest = min(delays.shortest, history.lags[lag])
    for entry, place in enumerate(history.entries):
        history.initial[entry] = integration.y[place]
    return OK


@entry_point("the stepper for lagged states")
def _step(delays: Delays) -> int:
    integration, history = delays.integration, delays.history
    max_step = integration.max_step
    is_on_breakpoint = integration.time + 4 * _rounding(integration, integration.time) >= delays.next_breakpoint
    is_due = integration.needs_restart or is_on_breakpoint
    if is_due and _pass_breakpoints(delays) <= ROUGH_GENERATIONS:
        status = restart(integration)
        if status != OK:
            return status
    if history.count == len(history.begins):
        return Status.TOO_MANY_STEPS.value
    if not integration.is_stiff and is_check_due(integration, history.count):
        change_over_if_stiff(integration, integration.stop)
    can_hold_steps = integration.end - integration.time < MOST_HELD_STEPS * delays.shortest
    if can_hold_steps and integration.step_proposed < WORTH_REPEATING * delays.shortest:
        integration.max_step = min(max_step, delays.shortest / STRETCH)
    elif history.count:
        reach = LONGEST_EXTRAPOLATION * history.lengths[history.count - 1]
        integration.max_step = min(max_step, max(reach, delays.shortest / STRETCH))
    status = _consistent_step(delays, min(integration.stop, delays.next_breakpoint))
    integration.max_step = max_step
    return status


@inline_kernel
def _rounding(integration: Integration, time: float) -> float:
    return 16 * EPSILON * (abs(time) + abs(integration.start))


@kernel
def _pass_breakpoints(delays: Delays) -> int:
    """Replace those that are reached by their successors, and return the earliest generation among them."""
    integration, history = delays.integration, delays.history
    rounding = _rounding(integration, integration.time)
    generation = 0 if integration.needs_restart else delays.generations
    passed = integration.time
    kept = 0
    for index in range(delays.pending):
        time = delays.breakpoints[index]
        if time <= integration.time + 4 * rounding:
            generation = min(generation, delays.generation[index])
            passed = max(passed, time)
        else:
            delays.breakpoints[kept], delays.generation[kept] = time, delays.generation[index]
            kept += 1
    for lag, acts in enumerate(delays.acts_on_states):
        is_ahead = 8 * rounding < history.lags[lag] <= integration.end - integration.time
        if acts and is_ahead and generation < delays.generations and kept < MOST_BREAKPOINTS:
            delays.breakpoints[kept], delays.generation[kept] = integration.time + history.lags[lag], generation + 1
            kept += 1
    delays.pending = kept
    delays.next_breakpoint = math.inf
    for index in range(kept):
        delays.next_breakpoint = min(delays.next_breakpoint, delays.breakpoints[index])
    history.earliest = passed + rounding
    history.latest = delays.next_breakpoint - _rounding(integration, delays.next_breakpoint) if kept else math.inf
    return generation


@kernel
def _consistent_step(delays: Delays, stop: float) -> int:
    """Take a step and remember it. If it looked into itself, take it again with what it found there."""
    integration, history, stiff = delays.integration, delays.history, delays.integration.stiff
    number = history.count
    repeats = 0
    last_mismatch = math.inf
    stepper = (stiff.order, stiff.next_order, stiff.equal_steps, integration.step_taken)
    if integration.is_stiff:
        for row in range(len(stiff.differences)):
            copy(stiff.differences[row], delays.differences_before[row])
    while True:
        status = step_once(integration, stop)
        length = integration.time - integration.time_before
        if status != OK or length == 0.0:
            history.count = number
            return status
        needs_own_result = length > delays.shortest + _rounding(integration, integration.time)
        mismatch = history_mismatch(history) if needs_own_result else 0.0
        remember(history, number)
        if mismatch <= 1.0:
            return OK
        repeats += 1
        if repeats > MOST_REPEATS or mismatch >= last_mismatch:
            # Repeating does not converge, so forget the step and try a shorter one.
            history.count = number
            length *= 0.25
            repeats = 0
            mismatch = math.inf
        last_mismatch = mismatch
        integration.time = integration.time_before
        integration.step_proposed = length
        stiff.order, stiff.next_order, stiff.equal_steps, integration.step_taken = stepper
        _undo_step(delays)


@inline_kernel
def _undo_step(delays: Delays) -> None:
    integration = delays.integration
    if integration.is_stiff:
        for row in range(len(delays.differences_before)):
            copy(delays.differences_before[row], integration.stiff.differences[row])
    else:
        copy(integration.explicit.y_old, integration.y)
        rates(integration, integration.time, integration.y, integration.explicit.stages[LAST_STAGE])
