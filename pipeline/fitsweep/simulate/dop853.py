"""Step size control and dense output for the Dormand-Prince method, whose stages are compiled with each model."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.codegen import dop853_tableau
from fitsweep.codegen.dop853_tableau import LAST_STAGE
from fitsweep.native import call_address, inline_kernel, kernel
from fitsweep.simulate.workspace import (
    SENSITIVITY_SLACK,
    Integration,
    copy,
    copy_packs,
    count_attempt,
    probe_curvature,
    rates,
    state_norm,
)
from fitsweep.status import OK

STAGES = len(dop853_tableau.NODES)
INTERPOLANT_TERMS = 7
SAFETY, LEAST_FACTOR, GREATEST_FACTOR = 0.9, 0.2, 10.0
# The interpolant costs about as much as a step, so it pays only where a step passes this many points.
POINTS_WORTH_INTERPOLATING = 3


def _dense(rows: Sequence[Mapping[int, float]]) -> Matrix:
    return np.array([[row.get(stage, 0.0) for stage in range(STAGES)] for row in rows])


_NODES, _COUPLING, _INTERPOLANT = (
    np.array(dop853_tableau.NODES),
    _dense(dop853_tableau.COUPLING),
    _dense(dop853_tableau.INTERPOLANT),
)


@kernel
def start_explicit(run: Integration) -> None:
    """`slope` must hold the rates. After a switch the step size from before it is as good a guess as any."""
    copy(run.slope, run.explicit.stages[LAST_STAGE])
    if run.step_proposed == 0.0:
        span = run.end - run.time
        time_scale = state_norm(run, run.slope) / probe_curvature(run)
        step = 4 * time_scale * run.rtol**0.125
        run.step_proposed = min(step, 0.1 * span) if step > 0 else 1e-3 * span


@inline_kernel
def explicit_step(run: Integration, stop: float) -> int:
    work, simulation, errors = run.explicit, run.simulation, run.explicit.errors
    copy_packs(run.y, work.y_old)
    copy_packs(work.stages[LAST_STAGE], work.stages[0])
    frame, greatest = simulation.frames[simulation.experiment], GREATEST_FACTOR
    while True:
        step = min(run.step_proposed, run.max_step)
        is_dense = passes_points(
            simulation.times, run.point + POINTS_WORTH_INTERPOLATING, run.point_stop, run.time + step
        )
        step, arrival = equal_step(run.time, stop if is_dense else min(stop, simulation.times[run.point]), step)
        status = count_attempt(run, run.step_proposed)
        if status != OK:
            return status
        arguments = (run.rtol, run.time, step, work.y_old, frame, simulation.knots, work.stages, run.y, run.atol)
        call_address(work.function, (*arguments, errors))
        error = squared_error(run, errors[0], errors[1], errors[2], errors[3])
        run.step_proposed = next_step(step, run.step_proposed, error, greatest)
        if error <= 1.0:
            break
        run.met_non_finite, greatest = math.isnan(error), 1.0
    run.time_before, run.time, run.step_taken, work.has_interpolant = run.time, arrival, step, 0
    return OK


@inline_kernel
def passes_points(times: Vector, stop: int, point_stop: int, arrival: float) -> bool:
    """Whether the experiment has all the points before `stop`, and a step reaches them."""
    return stop <= point_stop and times[stop - 1] <= arrival


@inline_kernel
def equal_step(time: float, target: float, longest: float) -> tuple[float, float]:
    """The first of equal steps up to a target, and the time at which it ends."""
    distance = target - time
    if distance <= 1.05 * longest:
        return distance, target
    step = distance / np.ceil(distance / longest) if distance < 8 * longest else longest
    return step, time + step


@inline_kernel
def squared_error(run: Integration, fifth: float, third: float, their_fifth: float, their_third: float) -> float:
    """From the sums of squares of both estimates, for the states and then for their sensitivities."""
    of_states = _blend(fifth, third, run.states)
    of_sensitivities = _blend(their_fifth, their_third, run.states * run.derivatives * SENSITIVITY_SLACK**2)
    return of_states if of_states > of_sensitivities or math.isnan(of_states) else of_sensitivities


@inline_kernel
def _blend(fifth: float, third: float, count: float) -> float:
    return 0.0 if fifth == 0.0 else fifth * (fifth / ((fifth + 0.01 * third) * count))


@inline_kernel
def next_step(step: float, proposed: float, squared_error: float, greatest: float) -> float:
    factor = SAFETY / math.sqrt(math.sqrt(math.sqrt(math.sqrt(squared_error))))
    if not factor > LEAST_FACTOR:
        return step * LEAST_FACTOR
    # A step cut short to land on a point says nothing against the longer one proposed.
    return step * factor if factor < greatest else max(step * greatest, proposed)


@kernel
def interpolate_explicit(run: Integration, time: float, out: Vector) -> None:
    work = run.explicit
    if not work.has_interpolant:
        _build_interpolant(run)
    fraction = (time - run.time_before) / run.step_taken
    terms, rest = work.interpolant, 1.0 - fraction
    for i in range(len(out)):
        inner = terms[3, i] + fraction * (terms[4, i] + rest * (terms[5, i] + fraction * terms[6, i]))
        out[i] = work.y_old[i] + fraction * (
            terms[0, i] + rest * (terms[1, i] + fraction * (terms[2, i] + rest * inner))
        )


@kernel
def _build_interpolant(run: Integration) -> None:
    work, step = run.explicit, run.step_taken
    stages, terms = work.stages, work.interpolant
    for stage in range(LAST_STAGE + 1, STAGES):
        copy(work.y_old, terms[0])
        _add_stages(stages, _COUPLING[stage], step, terms[0])
        rates(run, run.time_before + _NODES[stage] * step, terms[0], stages[stage])
    for i in range(len(run.y)):
        change = run.y[i] - work.y_old[i]
        terms[0, i], terms[1, i] = change, step * stages[0, i] - change
        terms[2, i] = 2 * change - step * (stages[0, i] + stages[LAST_STAGE, i])
        terms[3, i] = terms[4, i] = terms[5, i] = terms[6, i] = 0.0
    for row in range(len(_INTERPOLANT)):
        _add_stages(stages, _INTERPOLANT[row], step, terms[3 + row])
    work.has_interpolant = 1


@kernel
def _add_stages(stages: Matrix, weights: Vector, step: float, total: Vector) -> None:
    for stage in range(STAGES):
        if weights[stage] != 0.0:
            weight = step * weights[stage]
            for i in range(len(total)):
                total[i] += weight * stages[stage, i]
