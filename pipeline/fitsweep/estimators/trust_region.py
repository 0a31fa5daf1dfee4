"""Gauss-Newton in a rectangular trust region (Stewart and Caracotsios, sections 6.3 and 6.4).

Each step minimises the quadratic model over the intersection of the bounds and a box. A step that disappoints is
line-searched, and the box resized to the length found. Absolute and Chebyshev losses go to `linear_programs`.
"""

import math
from typing import Literal

from fitsweep.config.base import Positive
from fitsweep.estimators.base import Estimator, Search
from fitsweep.estimators.descent import (
    CompiledSearch,
    Descent,
    adopt_trial,
    begin,
    best_share_of_step,
    conclude,
    is_minimum,
    note_progress,
    propose,
    step_length,
    try_step,
)
from fitsweep.estimators.linear_programs import VertexSearch
from fitsweep.estimators.monitor import Monitor, report
from fitsweep.estimators.newton import bind_second_order
from fitsweep.native import Callback, Struct, entry_point, inline_kernel, invoke
from fitsweep.objectives.problem import Problem
from fitsweep.status import OK, Status

ACCEPTED, POOR, GOOD = 1e-4, 0.25, 0.75
LARGEST_RADIUS = 8.0


class Region(Struct):
    descent: Descent
    first_radius: float
    second_order: Callback  # its function is zero for Gauss-Newton


@entry_point("the trust region method")
def _minimise(region: Region) -> int:
    descent, radius = region.descent, region.first_radius
    status = begin(descent)
    while status == OK:
        predicted = propose(descent, radius, 0.0)
        if not predicted > descent.negligible:
            if is_minimum(descent):
                status, radius = conclude(descent, True), region.first_radius
                continue
            predicted = propose(descent, radius, 0.0)
        fall = try_step(descent)
        if descent.trial_status == Status.TIME_LIMIT.value:
            return descent.trial_status
        ratio = fall / predicted
        radius = _resized(descent, radius, ratio, fall)
        progressing = note_progress(descent, predicted, ratio)
        if ratio > ACCEPTED:
            adopt_trial(descent)
            if region.second_order.function:
                invoke(region.second_order)
            status = report(descent.monitor, descent.point, descent.loss)
        elif not progressing:
            status, radius = conclude(descent, False), region.first_radius
    return status


@inline_kernel
def _resized(descent: Descent, radius: float, ratio: float, fall: float) -> float:
    length = step_length(descent)
    if ratio > GOOD:
        return min(max(radius, 2 * length), LARGEST_RADIUS)
    if ratio > POOR:
        return radius
    share = best_share_of_step(descent, fall) if math.isfinite(fall) else 0.25
    return length * (min(share, 0.5) if share > 0.2 else 0.2)


class TrustRegion(Estimator):
    hessian: Literal["gauss_newton", "newton"] = "gauss_newton"
    radius: Positive = 1.0
    tolerance: Positive | None = None

    def objection(self, problem: Problem) -> str | None:
        if self.hessian == "newton" and problem.objective.norm != 2:
            return f"has no use for hessian: newton with {problem.objective.name}, which is not smooth"
        return None

    def search(self, problem: Problem, monitor: Monitor) -> Search:
        if problem.objective.norm != 2:
            return VertexSearch(problem, monitor, self.radius, self.tolerance)
        search = CompiledSearch(problem, monitor, self.tolerance)
        second_order = (
            bind_second_order(search.descent) if self.hessian == "newton" else Callback(function=0, context=0)
        )
        search.callback = _minimise.bind(
            Region(descent=search.descent, first_radius=self.radius, second_order=second_order)
        )
        return search
