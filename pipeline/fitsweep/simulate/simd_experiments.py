"""Steps several experiments at once, one in each lane of a pack, and each with its own step size.

A small model's stages wait on one another, so four steps cost about as much as two. Lanes take only plain explicit
steps from point to point. An experiment that needs more is handed to the ordinary integrator, which finishes it.
"""

import math
from typing import Any

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.codegen.compiled_model import CompiledModel
from fitsweep.codegen.dop853_tableau import LAST_STAGE
from fitsweep.native import (
    PACK,
    Callback,
    Struct,
    aligned_zeros,
    call_address,
    entry_point,
    inline_kernel,
    kernel,
    seconds_now,
)
from fitsweep.simulate.dop853 import GREATEST_FACTOR, equal_step, next_step, passes_points, squared_error
from fitsweep.simulate.integrate import advance_to, start_experiment
from fitsweep.simulate.outputs import record
from fitsweep.simulate.stepping import is_check_due, restart, wants_stiff_method
from fitsweep.simulate.workspace import STEPS_BETWEEN_CLOCKS, Integration, copy_packs, is_too_short
from fitsweep.status import OK

FEWEST_EXPERIMENTS = 3
# Stepping to every point stops paying where one step could pass this many.
POINTS_WORTH_LEAVING = 8
IDLE = -1


class Abreast(Struct):
    """Its arrays hold a pack for each number of the ordinary integrator's. `places` says which of `y` those are."""

    run: Integration
    function: int
    places: Indices
    frame: Vector
    y: Vector
    y_new: Vector
    atol: Vector
    stages: Matrix
    errors: Matrix

    experiment: Indices
    point: Indices
    steps: Indices
    met_non_finite: Indices
    time: Vector
    step: Vector
    arrival: Vector
    proposed: Vector
    greatest: Vector
    begun: int = 0
    wanted: int = 0  # after a failure, only the experiments before it, as if they had gone one by one
    status: int = 0


def bind_abreast(run: Integration, program: CompiledModel) -> Callback:
    rows = run.first_row + run.width * np.arange(run.states)[:, None] + np.arange(run.derivatives)
    places = np.append(np.arange(run.states), rows)
    counters: dict[str, Any] = {
        name: np.zeros(PACK, np.int64) for name in ("experiment", "point", "steps", "met_non_finite")
    }
    work = Abreast(
        run=run,
        function=program.address("explicit_step_abreast"),
        places=places,
        frame=aligned_zeros(program.frame_size * PACK),
        stages=aligned_zeros(LAST_STAGE + 1, len(places) * PACK),
        errors=aligned_zeros(4, PACK),
        **{name: aligned_zeros(len(places) * PACK) for name in ("y", "y_new", "atol")},
        **counters,
        **{name: aligned_zeros(PACK) for name in ("time", "step", "arrival", "proposed", "greatest")},
    )
    return _integrate_abreast.bind(work)


@entry_point("the stepper for several experiments at once")
def _integrate_abreast(work: Abreast) -> int:
    run = work.run
    work.begun, work.wanted, work.status = 0, len(run.simulation.frames), OK
    for lane in range(PACK):
        work.experiment[lane] = IDLE
    while True:
        is_busy = False
        for lane in range(PACK):
            _plan_step(work, lane)
            is_busy |= work.experiment[lane] != IDLE
        if not is_busy:
            return work.status
        arguments = (run.rtol, work.time, work.step, work.y, work.frame, run.simulation.knots, work.stages, work.y_new)
        call_address(work.function, (*arguments, work.atol, work.errors))
        for lane in range(PACK):
            if work.experiment[lane] != IDLE:
                _judge_step(work, lane)
        copy_packs(work.y_new, work.y)
        copy_packs(work.stages[LAST_STAGE], work.stages[0])


@inline_kernel
def _plan_step(work: Abreast, lane: int) -> None:
    """Record the points that the lane has reached, and give it a step: of the next experiment, if its own is over."""
    run, simulation = work.run, work.run.simulation
    work.step[lane], times = 0.0, simulation.times
    while True:
        if work.experiment[lane] == IDLE:
            if work.begun >= work.wanted:
                return
            _note_outcome(work, lane, _begin_experiment(work, lane))
            continue
        time, point_stop = work.time[lane], simulation.first_point[work.experiment[lane] + 1]
        if times[work.point[lane]] <= time:
            _record_points(work, lane, point_stop)
        if work.point[lane] == point_stop or work.experiment[lane] >= work.wanted:
            work.experiment[lane] = IDLE
        elif _needs_more(work, lane, point_stop):
            _put_in_run(work, lane)
            work.experiment[lane] = IDLE
            _note_outcome(work, lane, advance_to(run, run.end))
        else:
            longest = min(work.proposed[lane], run.max_step)
            work.step[lane], work.arrival[lane] = equal_step(time, times[work.point[lane]], longest)
            return


@inline_kernel
def _note_outcome(work: Abreast, lane: int, status: int) -> None:
    if status != OK:
        work.experiment[lane], work.wanted, work.status = IDLE, work.run.simulation.experiment, status


@kernel
def _begin_experiment(work: Abreast, lane: int) -> int:
    run, experiment = work.run, work.begun
    work.begun += 1
    start_experiment(run, experiment, run.initial_function, run.probe)
    status = advance_to(run, run.time)
    if status != OK or run.point == run.point_stop:
        return status
    run.end = run.simulation.times[run.point_stop - 1]
    status = restart(run)
    for row, place in enumerate(work.places):
        index = row * PACK + lane
        work.y[index], work.atol[index], work.stages[0, index] = run.y[place], run.atol[place], run.slope[place]
    for slot, value in enumerate(run.simulation.frames[experiment]):
        work.frame[slot * PACK + lane] = value
    work.experiment[lane], work.point[lane], work.steps[lane], work.met_non_finite[lane] = experiment, run.point, 0, 0
    work.time[lane], work.proposed[lane], work.greatest[lane] = run.time, run.step_proposed, GREATEST_FACTOR
    return status


@inline_kernel
def _record_points(work: Abreast, lane: int, point_stop: int) -> None:
    simulation, y = work.run.simulation, work.run.y
    simulation.experiment = work.experiment[lane]
    for row, place in enumerate(work.places):
        y[place] = work.y[row * PACK + lane]
    while work.point[lane] < point_stop and simulation.times[work.point[lane]] <= work.time[lane]:
        record(simulation, work.point[lane], y)
        work.point[lane] += 1


@inline_kernel
def _needs_more(work: Abreast, lane: int, point_stop: int) -> bool:
    """Interpolation, the stiff method, or a diagnosis of failure."""
    run, times = work.run, work.run.simulation.times
    time, step, steps = work.time[lane], work.proposed[lane], work.steps[lane]
    if steps >= run.max_steps or is_too_short(step, time, times[point_stop - 1] - run.start):
        return True
    if passes_points(times, work.point[lane] + POINTS_WORTH_LEAVING, point_stop, time + min(step, run.max_step)):
        return True
    if (steps + 1) % STEPS_BETWEEN_CLOCKS == 0 and seconds_now() > run.deadline:
        return True
    if is_check_due(run, steps):
        _put_in_run(work, lane)
        return wants_stiff_method(run, run.end)
    return False


@kernel
def _put_in_run(work: Abreast, lane: int) -> None:
    run, simulation = work.run, work.run.simulation
    simulation.experiment = experiment = work.experiment[lane]
    for row, place in enumerate(work.places):
        run.y[place], run.atol[place] = work.y[row * PACK + lane], work.atol[row * PACK + lane]
    run.point, run.point_stop = work.point[lane], simulation.first_point[experiment + 1]
    run.time, run.end = work.time[lane], simulation.times[run.point_stop - 1]
    run.steps, run.step_proposed = work.steps[lane], work.proposed[lane]
    run.needs_restart, run.is_stiff, run.met_non_finite = 1, 0, work.met_non_finite[lane]


@inline_kernel
def _judge_step(work: Abreast, lane: int) -> None:
    run, errors = work.run, work.errors
    error = squared_error(run, errors[0, lane], errors[1, lane], errors[2, lane], errors[3, lane])
    work.proposed[lane] = next_step(work.step[lane], work.proposed[lane], error, work.greatest[lane])
    work.steps[lane] += 1
    run.total_steps += 1
    if error <= 1.0:
        work.time[lane], work.greatest[lane] = work.arrival[lane], GREATEST_FACTOR
    else:
        work.met_non_finite[lane], work.greatest[lane] = math.isnan(error), 1.0
        for index in range(lane, len(work.y), PACK):
            work.y_new[index], work.stages[LAST_STAGE, index] = work.y[index], work.stages[0, index]
