"""Gauss-Newton in a rectangular trust region (Stewart and Caracotsios, sections 6.3 and 6.4).

Each step minimises the quadratic model over the intersection of the bounds and a box. A step that disappoints is
line-searched, and the box resized to the length found. Absolute and Chebyshev losses go to `vertex_search`.
"""

import math
from functools import partial
from typing import Literal

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.config.base import Positive
from fitsweep.estimators.base import Search
from fitsweep.estimators.compiled import CompiledEstimator
from fitsweep.estimators.restarts import RestartedSearch
from fitsweep.estimators.vertex_search import VertexSearch
from fitsweep.minimisation.bounded_least_squares import BoundedLeastSquares, new_bounded_least_squares
from fitsweep.minimisation.departures import along_blind_directions
from fitsweep.minimisation.descent import (
    Descent,
    adopt_trial,
    begin,
    best_share_of_step,
    build_model,
    propose,
    propose_from,
    step_length,
    try_from,
    try_step,
)
from fitsweep.minimisation.monitor import Monitor, report
from fitsweep.minimisation.newton import bind_second_order
from fitsweep.minimisation.stopping import conclude, is_minimum, note_progress
from fitsweep.native import Callback, Struct, entry_point, inline_kernel, invoke, kernel
from fitsweep.native.sums import dot
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.status import OK, Status

ACCEPTED, POOR, GOOD = 1e-4, 0.25, 0.75
LARGEST_RADIUS = 8.0
MOST_CORRECTIONS, CORRECTION_DAMPING = 3, 10.0
# Corrections accept bold steps, which early on would leap into other basins.
PLAIN_ITERATIONS = 10
CRAWLING_RADIUS = 0.02
LONGEST_STRETCH = 10.0


class Region(Struct):
    descent: Descent
    corrector: BoundedLeastSquares
    last_step: Vector
    stretch: float = 1.0  # how many times too short Gauss-Newton's last step was
    first_radius: float
    second_order: Callback  # its function is zero for Gauss-Newton


@entry_point("the trust region method")
def _minimise(region: Region) -> int:
    descent = region.descent
    status = begin(descent)
    radius = region.first_radius
    region.stretch = 1.0
    for place in range(len(region.last_step)):
        region.last_step[place] = 0.0
    while status == OK:
        predicted = propose(descent, radius, 0.0)
        if not predicted > descent.negligible:
            if is_minimum(descent):
                status = conclude(descent, True)
                radius = region.first_radius
                continue
            predicted = propose(descent, radius, 0.0)
        stretch = _stretch_step(region, radius)
        predicted *= stretch
        fall = try_step(descent)
        if descent.monitor.iterations >= PLAIN_ITERATIONS:
            fall = _corrected(region, predicted, fall)
        if descent.trial_status == Status.TIME_LIMIT.value:
            return descent.trial_status
        ratio = fall / predicted
        radius = _resized(descent, radius, ratio, fall)
        is_crawling = descent.monitor.iterations >= PLAIN_ITERATIONS and radius < CRAWLING_RADIUS
        _reshape(region, radius, ratio > ACCEPTED and is_crawling)
        region.stretch = stretch * _undershoot(descent, fall) if ratio > POOR else 1.0
        progressing = note_progress(descent, predicted, ratio)
        if ratio > ACCEPTED:
            adopt_trial(descent)
            if region.second_order.function:
                invoke(region.second_order)
            status = report(descent.monitor, descent.point, descent.loss)
        if status == OK and not progressing:
            status = conclude(descent, False)
            radius = region.first_radius
    return status


@inline_kernel
def _reshape(region: Region, radius: float, has_moved: bool) -> None:
    """Lengthen the box along a parameter that keeps pressing on one face while another zigzags."""
    solver, reach, last = region.descent.solver, region.descent.reach, region.last_step
    for place, step in enumerate(solver.step):
        presses = step * last[place] > 0 and (step >= solver.high[place] or step <= solver.low[place])
        if step * last[place] < 0:
            factor = 0.25
        elif has_moved:
            factor = 2.0 if presses else 1.0
        else:
            factor = 0.5
        reach[place] = max(min(factor * reach[place], 1 / radius), 1.0)
        last[place] = step


@inline_kernel
def _undershoot(descent: Descent, fall: float) -> float:
    share = best_share_of_step(descent, fall)
    return share if 0 < share < LONGEST_STRETCH else LONGEST_STRETCH


@kernel
def _stretch_step(region: Region, radius: float) -> float:
    """Large residuals make the steps fall short time after time. One that follows the last gets its line search."""
    step, last = region.descent.solver.step, region.last_step
    follows = dot(step, last) ** 2 > 0.9 * dot(step, step) * dot(last, last)
    stretch = min(region.stretch, radius / step_length(region.descent)) if follows and region.stretch > 1.3 else 1.0
    for place in range(len(step)):
        step[place] *= stretch
    return stretch


@kernel
def _corrected(region: Region, predicted: float, fall: float) -> float:
    """A straight step climbs the side of a curved valley. Short, damped steps from its end go back to the floor."""
    descent, evaluation, corrector = region.descent, region.descent.evaluation, region.corrector
    damping = CORRECTION_DAMPING * predicted / dot(descent.solver.step, descent.solver.step)
    for _ in range(MOST_CORRECTIONS):
        if fall > GOOD * predicted or descent.trial_status != OK or predicted < 10 * descent.loss_error:
            break
        build_model(descent, corrector, evaluation.residuals, evaluation.jacobian)
        promised = propose_from(descent, corrector, evaluation.point, step_length(descent), damping)
        if not fall + promised > GOOD * predicted:
            break
        before = fall
        fall = try_from(descent, evaluation.point, corrector.step)
        if not predicted - fall < 0.25 * (predicted - before):
            break
    return fall


@inline_kernel
def _resized(descent: Descent, radius: float, ratio: float, fall: float) -> float:
    length = step_length(descent)
    if ratio > GOOD:
        return min(max(radius, 2 * length), LARGEST_RADIUS)
    if ratio > POOR:
        return radius
    share = best_share_of_step(descent, fall) if math.isfinite(fall) else 0.25
    return length * (min(share, 0.5) if share > 0.2 else 0.2)


class TrustRegion(CompiledEstimator):
    hessian: Literal["gauss_newton", "newton"] = "gauss_newton"
    radius: Positive = 0.25

    def objection_to_fit(self, problem: FitProblem) -> str | None:
        if self.hessian == "newton" and not problem.is_smooth:
            return f"has no use for hessian: newton with {problem.objective.name}, which is not smooth"
        return None

    def search_fit(self, problem: FitProblem, monitor: Monitor) -> Search:
        if not problem.is_smooth:
            new_search = partial(VertexSearch, problem, radius=self.radius, tolerance=self.tolerance)
            return RestartedSearch(new_search, monitor, partial(along_blind_directions, problem))
        return super().search_fit(problem, monitor)

    def bind(self, descent: Descent) -> Callback:
        parameters = len(descent.point)
        region = Region(
            descent=descent,
            corrector=new_bounded_least_squares(parameters, len(descent.residuals) + 1),
            last_step=np.zeros(parameters),
            first_radius=self.radius,
            second_order=bind_second_order(descent) if self.hessian == "newton" else Callback(function=0, context=0),
        )
        return _minimise.bind(region)
