"""The trust region method for absolute and Chebyshev losses: each step is a linear program, solved by HiGHS.

Madsen, J. Inst. Maths Applics 16 (1975). The steps end on the vertex at which the loss has its corner.
"""

import math

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.estimators.base import Search
from fitsweep.minimisation.monitor import Monitor
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.status import OK, Status

SMALLEST_RADIUS, LARGEST_RADIUS = 1e-12, 8.0
# HiGHS holds constraints to 1e-7, so residuals are magnified until that is far below their size.
MAGNIFICATION = 1e4


def best_linear_step(residuals: Vector, jacobian: Matrix, low: Vector, high: Vector, norm: float) -> Vector | None:
    """The step within the box that minimises a norm of residuals + step @ jacobian, or None if the solver fails."""
    from scipy import optimize, sparse

    size = float(np.abs(residuals).max()) or 1.0
    unit = size / np.maximum(np.abs(jacobian).max(axis=1), 1e-300)
    unit = np.minimum(unit, np.where(high > low, high - low, 1.0))
    slopes, count = (jacobian * unit[:, None]).T / size, len(residuals)
    if norm == 2:
        free, step = high > low, np.zeros(len(low))
        box = ((low / unit)[free], (high / unit)[free])
        step[free] = optimize.lsq_linear(slopes[:, free], -residuals / size, box, method="bvls", tol=1e-14).x
        return np.clip(step * unit, low, high)
    excess = sparse.eye_array(count) if norm == 1 else sparse.csr_array(np.ones((count, 1)))
    matrix = sparse.block_array([[sparse.csr_array(slopes), -excess], [sparse.csr_array(-slopes), -excess]])
    unit, extra = unit / MAGNIFICATION, excess.shape[1]
    result = optimize.milp(
        np.r_[np.zeros(len(low)), np.ones(extra)],
        constraints=optimize.LinearConstraint(matrix, ub=np.r_[-residuals, residuals] * (MAGNIFICATION / size)),
        bounds=optimize.Bounds(np.r_[low / unit, np.zeros(extra)], np.r_[high / unit, np.full(extra, np.inf)]),
        options={"presolve": False},
    )
    return np.clip(result.x[: len(low)] * unit, low, high) if result.success else None


class VertexSearch(Search[FitProblem]):
    def __init__(self, problem: FitProblem, monitor: Monitor, radius: float, tolerance: float | None) -> None:
        super().__init__(problem, monitor)
        self._first_radius, self._tolerance = radius, tolerance or 1e-11

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        problem, evaluation, radius = self.problem, self.problem.evaluation, self._first_radius
        typical = np.where(start != 0, np.abs(start), 1.0)
        status, point = problem.evaluate(start), start
        limit = self.monitor.reached(start, evaluation.loss)
        status = status or limit
        while status == OK:
            status, point, radius = self._iterate(point, typical, radius)
            status = status or self.monitor.reached(point, evaluation.loss)
        return status

    def _iterate(self, point: Vector, typical: Vector, radius: float) -> tuple[int, Vector, float]:
        """Shrink the box until a step lowers the loss. The problem must have been evaluated at the point."""
        problem, evaluation, norm = self.problem, self.problem.evaluation, self.problem.objective.norm
        residuals, jacobian, loss = evaluation.residuals.copy(), evaluation.jacobian.copy(), evaluation.loss
        lower, upper = problem.space.limits
        effect = np.linalg.norm(jacobian, norm, axis=1)
        least = np.minimum(typical, loss / np.maximum(effect, 1e-300 * max(loss, 1.0)))
        scale = np.where(problem.space.is_log, 1.0, np.maximum(np.maximum(np.abs(point), least), 1e-300))
        negligible, status = self._tolerance * loss + 0.1 * evaluation.floor, OK
        if (effect * scale).max() <= negligible < 0.01 * loss:
            return Status.PLATEAU, point, radius
        while radius > SMALLEST_RADIUS:
            low, high = np.maximum(lower - point, -radius * scale), np.minimum(upper - point, radius * scale)
            step = best_linear_step(residuals, jacobian, low, high, norm)
            if step is None:
                return Status.SINGULAR, point, radius
            predicted = loss - np.linalg.norm(residuals + step @ jacobian, norm)
            if predicted <= negligible:
                break
            trial = np.where(step <= lower - point, lower, np.where(step >= upper - point, upper, point + step))
            status = problem.evaluate(trial)
            if status == Status.TIME_LIMIT:
                return status, point, radius
            ratio = (loss - evaluation.loss) / predicted if status == OK else -math.inf
            length = float(np.abs(step / scale).max())
            radius = (
                min(max(radius, 2 * length), LARGEST_RADIUS) if ratio > 0.75 else radius if ratio > 0.25 else length / 4
            )
            if ratio > 1e-4:
                return OK, trial, radius
        return Status.CONVERGED if status == OK else Status.STALLED, point, radius
