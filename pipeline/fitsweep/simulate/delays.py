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
from fitsweep.native import Callback, Struct, entry_point, inline_kernel, kernel
from fitsweep.simulate.delay_history import History, new_history, remember, surprise
from fitsweep.simulate.integrate import advance_to, start_experiment
from fitsweep.simulate.outputs import call_model
from fitsweep.simulate.stepping import change_over_if_stiff, is_check_due, restart, step_once
from fitsweep.simulate.workspace import Integration, copy, rates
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


class Lagged(Struct):
    run: Integration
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


def bind_lagged(run: Integration, program: CompiledModel) -> Callback:
    acting = int(program.lag_acts_on_states.sum())
    fitting = (
        depth for depth in range(1, MOST_GENERATIONS + 1) if math.comb(acting + depth, depth) <= MOST_DESCENDANTS
    )
    work = Lagged(
        run=run,
        history=new_history(run, program),
        lags_function=program.address("lags"),
        acts_on_states=program.lag_acts_on_states,
        generations=max(fitting, default=1),
        breakpoints=np.zeros(MOST_BREAKPOINTS),
        generation=np.zeros(MOST_BREAKPOINTS, dtype=np.int64),
        differences_before=np.zeros_like(run.stiff.differences),
    )
    step = _step.bind(work)
    run.step_function, run.step_context = step.function, step.context
    return _integrate_lagged.bind(work)


@entry_point()
def _integrate_lagged(work: Lagged) -> int:
    run, history = work.run, work.history
    for experiment in range(len(run.simulation.frames)):
        start_experiment(run, experiment, run.initial_function, run.probe)
        call_model(run.simulation, work.lags_function, run.start, run.y, history.lags)
        history.count, history.earliest, history.latest = 0, -math.inf, math.inf
        work.pending, work.next_breakpoint, work.shortest = 0, math.inf, math.inf
        for lag, acts in enumerate(work.acts_on_states):
            if not history.lags[lag] >= 0:
                return Status.NEGATIVE_LAG.value if history.lags[lag] < 0 else Status.NON_FINITE.value
            work.shortest = min(work.shortest, history.lags[lag] if acts else math.inf)
        for entry, place in enumerate(history.entries):
            history.initial[entry] = run.y[place]
        status = advance_to(run, run.simulation.times[run.point_stop - 1])
        if status != OK:
            return status
    return OK


@entry_point("the stepper for lagged states")
def _step(work: Lagged) -> int:
    run, history, max_step = work.run, work.history, work.run.max_step
    is_due = run.needs_restart or run.time + 4 * _rounding(run, run.time) >= work.next_breakpoint
    status = restart(run) if is_due and _pass_breakpoints(work) <= ROUGH_GENERATIONS else OK
    if status != OK or history.count == len(history.begins):
        return status or Status.TOO_MANY_STEPS.value
    if not run.is_stiff and is_check_due(run, history.count):
        change_over_if_stiff(run, run.stop)
    if run.step_proposed < WORTH_REPEATING * work.shortest and run.end - run.time < MOST_HELD_STEPS * work.shortest:
        run.max_step = min(max_step, work.shortest / STRETCH)
    elif history.count:
        reach = LONGEST_EXTRAPOLATION * history.lengths[history.count - 1]
        run.max_step = min(max_step, max(reach, work.shortest / STRETCH))
    status = _consistent_step(work, min(run.stop, work.next_breakpoint))
    run.max_step = max_step
    return status


@inline_kernel
def _rounding(run: Integration, time: float) -> float:
    return 16 * EPSILON * (abs(time) + abs(run.start))


@kernel
def _pass_breakpoints(work: Lagged) -> int:
    """Replace those that are reached by their successors, and return the earliest generation among them."""
    run, history, rounding = work.run, work.history, _rounding(work.run, work.run.time)
    generation, passed, kept = 0 if run.needs_restart else work.generations, run.time, 0
    for index in range(work.pending):
        time, own = work.breakpoints[index], work.generation[index]
        if time <= run.time + 4 * rounding:
            generation, passed = min(generation, own), max(passed, time)
        else:
            work.breakpoints[kept], work.generation[kept] = time, own
            kept += 1
    for lag, acts in enumerate(work.acts_on_states):
        is_ahead = 8 * rounding < history.lags[lag] <= run.end - run.time
        if acts and is_ahead and generation < work.generations and kept < MOST_BREAKPOINTS:
            work.breakpoints[kept], work.generation[kept] = run.time + history.lags[lag], generation + 1
            kept += 1
    work.pending, work.next_breakpoint = kept, math.inf
    for index in range(kept):
        work.next_breakpoint = min(work.next_breakpoint, work.breakpoints[index])
    history.earliest = passed + rounding
    history.latest = work.next_breakpoint - _rounding(run, work.next_breakpoint) if kept else math.inf
    return generation


@kernel
def _consistent_step(work: Lagged, stop: float) -> int:
    """Take a step and remember it. If it looked into itself, take it again with what it found there."""
    run, history, stiff = work.run, work.history, work.run.stiff
    number, repeats, last_surprise = history.count, 0, math.inf
    stepper = (stiff.order, stiff.next_order, stiff.equal_steps, run.step_taken)
    for row in range(len(stiff.differences) if run.is_stiff else 0):
        copy(stiff.differences[row], work.differences_before[row])
    while True:
        status = step_once(run, stop)
        length = run.time - run.time_before
        if status != OK or length == 0.0:
            history.count = number
            return status
        off = surprise(history) if length > work.shortest + _rounding(run, run.time) else 0.0
        remember(history, number)
        if off <= 1.0:
            return OK
        repeats += 1
        if repeats > MOST_REPEATS or off >= last_surprise:
            length, repeats, off, history.count = 0.25 * length, 0, math.inf, number
        last_surprise, run.time, run.step_proposed = off, run.time_before, length
        stiff.order, stiff.next_order, stiff.equal_steps, run.step_taken = stepper
        _undo_step(work)


@inline_kernel
def _undo_step(work: Lagged) -> None:
    run = work.run
    if run.is_stiff:
        for row in range(len(work.differences_before)):
            copy(work.differences_before[row], run.stiff.differences[row])
    else:
        copy(run.explicit.y_old, run.y)
        rates(run, run.time, run.y, run.explicit.stages[LAST_STAGE])
