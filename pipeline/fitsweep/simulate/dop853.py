"""Step size control and dense output for the Dormand-Prince method, whose stages are compiled with each model."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.codegen import dop853_tableau
from fitsweep.codegen.dop853_tableau import LAST_STAGE
from fitsweep.native import call_address, inline_kernel, kernel
from fitsweep.simulate.tolerances import follow_sizes, is_update_due, reconsider_tolerances
from fitsweep.simulate.workspace import (
    SENSITIVITY_SLACK,
    Integration,
    copy,
    copy_packs,
    count_attempt,
    probe_curvature,
    rates,
    state_norm,
    step_by_clock,
)
from fitsweep.status import OK

STAGES = len(dop853_tableau.NODES)
INTERPOLANT_TERMS = 7
SAFETY, LEAST_FACTOR, GREATEST_FACTOR = 0.9, 0.2, 10.0
# The interpolant costs about as much as a step, so it pays only where a step passes this many points.
POINTS_WORTH_INTERPOLATING = 3
# The verdicts on a step.
ACCEPTED, TOO_LONG, NOT_FINITE = range(3)


def _dense(rows: Sequence[Mapping[int, float]]) -> Matrix:
    return np.array([[row.get(stage, 0.0) for stage in range(STAGES)] for row in rows])


_NODES = np.array(dop853_tableau.NODES)
_COUPLING = _dense(dop853_tableau.COUPLING)
_INTERPOLANT = _dense(dop853_tableau.INTERPOLANT)


@kernel
def start_explicit(integration: Integration) -> None:
    """`slope` must hold the rates. After a switch the step size from before it is as good a guess as any."""
    copy(integration.slope, integration.explicit.stages[LAST_STAGE])
    if integration.step_proposed == 0.0:
        span = integration.end - integration.time
        time_scale = state_norm(integration, integration.slope) / probe_curvature(integration)
        step = 4 * time_scale * integration.rtol**0.125
        integration.step_proposed = min(step, 0.1 * span) if step > 0 else 1e-3 * span


@inline_kernel
def explicit_step(integration: Integration, stop: float) -> int:
    explicit, simulation, errors = integration.explicit, integration.simulation, integration.explicit.errors
    copy_packs(integration.y, explicit.y_old)
    copy_packs(explicit.stages[LAST_STAGE], explicit.stages[0])
    frame = simulation.frames[simulation.experiment]
    if is_update_due(integration):
        follow_sizes(integration, integration.y)
    verdict = ACCEPTED
    while True:
        step = min(integration.step_proposed, integration.max_step)
        worthwhile_stop = integration.point + POINTS_WORTH_INTERPOLATING
        is_dense = passes_points(simulation.times, worthwhile_stop, integration.point_stop, integration.time + step)
        target = stop if is_dense else min(stop, simulation.times[integration.point])
        step, arrival = equal_step(integration.time, target, step)
        step = step_by_clock(integration, step, integration.time, arrival)
        status = count_attempt(integration, integration.step_proposed)
        if status != OK:
            return status
        arrays = (explicit.y_old, frame, simulation.knots, explicit.stages, integration.y, integration.atol, errors)
        call_address(explicit.function, (integration.rtol, integration.time, step, *arrays))
        error = squared_error(integration, errors, 0, 1)
        verdict, integration.step_proposed = control_step(error, step, integration.step_proposed, verdict)
        if verdict == ACCEPTED:
            break
        integration.met_non_finite = verdict == NOT_FINITE
        reconsider_tolerances(integration, explicit.y_old, integration.y)
    integration.time_before, integration.time = integration.time, arrival
    integration.step_taken = step
    explicit.has_interpolant = 0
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
def squared_error(integration: Integration, sums: Vector, first: int, stride: int) -> float:
    """From the four sums of squares that a step leaves: of both estimates, for the states and their sensitivities."""
    sensitivities = integration.states * integration.derivatives
    of_states = _blend(sums[first], sums[first + stride], integration.states)
    of_sensitivities = _blend(sums[first + 2 * stride], sums[first + 3 * stride], sensitivities * SENSITIVITY_SLACK**2)
    return of_states if of_states > of_sensitivities or math.isnan(of_states) else of_sensitivities


@inline_kernel
def _blend(fifth: float, third: float, count: float) -> float:
    return 0.0 if fifth == 0.0 else fifth * (fifth / ((fifth + 0.01 * third) * count))


@inline_kernel
def control_step(squared_error: float, step: float, proposed: float, last_verdict: int) -> tuple[int, float]:
    """The verdict on a step, and the length to try next, which does not grow straight after a rejection."""
    greatest = GREATEST_FACTOR if last_verdict == ACCEPTED else 1.0
    following = _next_step(step, proposed, squared_error, greatest)
    if squared_error <= 1.0:
        return ACCEPTED, following
    return NOT_FINITE if math.isnan(squared_error) else TOO_LONG, following


@inline_kernel
def _next_step(step: float, proposed: float, squared_error: float, greatest: float) -> float:
    factor = SAFETY / math.sqrt(math.sqrt(math.sqrt(math.sqrt(squared_error))))
    if not factor > LEAST_FACTOR:
        return step * LEAST_FACTOR
    # A step cut short to land on a point says nothing against the longer one proposed.
    return step * factor if factor < greatest else max(step * greatest, proposed)


@kernel
def interpolate_explicit(integration: Integration, time: float, out: Vector) -> None:
    explicit = integration.explicit
    if not explicit.has_interpolant:
        _build_interpolant(integration)
    fraction = (time - integration.time_before) / integration.step_taken
    rest = 1.0 - fraction
    terms = explicit.interpolant
    for i in range(len(out)):
        inner = terms[3, i] + fraction * (terms[4, i] + rest * (terms[5, i] + fraction * terms[6, i]))
        out[i] = explicit.y_old[i] + fraction * (
            terms[0, i] + rest * (terms[1, i] + fraction * (terms[2, i] + rest * inner))
        )


@kernel
def _build_interpolant(integration: Integration) -> None:
    explicit, step = integration.explicit, integration.step_taken
    stages, terms = explicit.stages, explicit.interpolant
    for stage in range(LAST_STAGE + 1, STAGES):
        copy(explicit.y_old, terms[0])
        _add_stages(stages, _COUPLING[stage], step, terms[0])
        rates(integration, integration.time_before + _NODES[stage] * step, terms[0], stages[stage])
    for i in range(len(integration.y)):
        change = integration.y[i] - explicit.y_old[i]
        terms[0, i], terms[1, i] = change, step * stages[0, i] - change
        terms[2, i] = 2 * change - step * (stages[0, i] + stages[LAST_STAGE, i])
        terms[3, i] = terms[4, i] = terms[5, i] = terms[6, i] = 0.0
    for row in range(len(_INTERPOLANT)):
        _add_stages(stages, _INTERPOLANT[row], step, terms[3 + row])
    explicit.has_interpolant = 1


@kernel
def _add_stages(stages: Matrix, weights: Vector, step: float, total: Vector) -> None:
    for stage in range(STAGES):
        if weights[stage] != 0.0:
            weight = step * weights[stage]
            for i in range(len(total)):
                total[i] += weight * stages[stage, i]
