"""The trust region method for absolute and Chebyshev losses: each step is a linear program, solved by HiGHS.

Madsen, J. Inst. Maths Applics 16 (1975). The steps end on the vertex at which the loss has its corner.
"""

import math

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.estimators.base import Search
from fitsweep.minimisation.lengths import (
    MOST_TELLING_CHANGES,
    clearance,
    large_change,
    last_digit,
    step_scale,
    telling_change,
)
from fitsweep.minimisation.monitor import Monitor
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.status import OK, Status

SMALLEST_RADIUS, LARGEST_RADIUS = 1e-12, 8.0


class VertexSearch(Search[FitProblem]):
    def __init__(self, problem: FitProblem, monitor: Monitor, radius: float, tolerance: float | None) -> None:
        super().__init__(problem, monitor)
        self._first_radius = radius
        self._tolerance = tolerance or 1e-11

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        failure = self.problem.evaluate(start)
        limit = self.monitor.reached(start, self.problem.last_loss)
        status = failure or limit
        if status != OK:
            return status
        status = self._descend(start, large_change(self.problem.space, start, telling_change(self.problem)))
        if status != Status.CONVERGED:
            return status
        # A parameter that began close to zero has had only tiny steps, which must not end the search.
        point = self.monitor.point.copy()
        scale = step_scale(self.problem, point)
        if (scale > 100 * self._last_scale).any():
            return self._descend(point, scale)
        return status

    def _descend(self, point: Vector, first_scale: Vector) -> int:
        """The problem must have been evaluated at the point."""
        status, radius = OK, self._first_radius
        while status == OK:
            status, point, radius = self._iterate(point, first_scale, radius)
            status = status or self.monitor.reached(point, self.problem.last_loss)
        return status

    def _iterate(self, point: Vector, first_scale: Vector, radius: float) -> tuple[int, Vector, float]:
        """Shrink the box until a step lowers the loss. The problem must have been evaluated at the point."""
        problem = self.problem
        objective, evaluation = problem.objective, problem.evaluation
        residuals, jacobian, loss = evaluation.residuals.copy(), evaluation.jacobian.copy(), evaluation.loss
        lower, upper = problem.space.limits
        effect = objective.residual_norm(jacobian)
        scale = self._last_scale = self._step_scale(point, first_scale)
        negligible = self._tolerance * loss + 0.1 * evaluation.floor
        if (effect * scale).max() <= negligible < 0.01 * loss:
            return Status.PLATEAU, point, radius

        negligible += effect @ last_digit(point)

        status: int = OK
        while radius > SMALLEST_RADIUS:
            low = np.maximum(lower - point, -radius * scale)
            high = np.minimum(upper - point, radius * scale)
            step = objective.best_linear_step(residuals, jacobian, low, high)
            if step is None:
                return Status.SINGULAR, point, radius
            predicted = loss - objective.residual_norm(residuals + step @ jacobian)
            if predicted <= negligible:
                break
            trial = np.where(step <= lower - point, lower, np.where(step >= upper - point, upper, point + step))
            status = problem.evaluate(trial)
            if status == Status.TIME_LIMIT:
                return status, point, radius
            ratio = (loss - evaluation.loss) / predicted if status == OK else -math.inf
            radius = _resized(radius, ratio, float(np.abs(step / scale).max()))
            if ratio > 1e-4:
                return OK, trial, radius
        return Status.CONVERGED if status == OK else Status.STALLED, point, radius

    def _step_scale(self, point: Vector, first_scale: Vector) -> Vector:
        """The clearance, within reason of the telling change."""
        space, telling = self.problem.space, telling_change(self.problem)
        scale = np.clip(clearance(space, point), np.minimum(first_scale, telling), MOST_TELLING_CHANGES * telling)
        return np.where(space.is_log, 1.0, np.maximum(scale, 1e3 * last_digit(point)))


def _resized(radius: float, ratio: float, step_length: float) -> float:
    if ratio > 0.75:
        return min(max(radius, 2 * step_length), LARGEST_RADIUS)
    return radius if ratio > 0.25 else step_length / 4
