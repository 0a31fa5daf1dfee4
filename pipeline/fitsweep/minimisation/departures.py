"""Points just beside a stationary one, from which a descent would go lower if it is a saddle. Mostly there are none."""

from collections.abc import Iterator

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.minimisation.lengths import large_change, telling_change
from fitsweep.minimisation.multipliers import multipliers
from fitsweep.minimisation.saddles import BLIND
from fitsweep.minimisation.scaled_problem import ON_BOUND, ScaledProblem
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.problem import Problem
from fitsweep.status import OK

# In step scales.
DIFFERENCE, DEPARTURE = 1e-4, 0.03
# A scaled slope or multiplier above this holds a variable to its bound, or the point to its constraint.
PRESSING = 1e-7


def along_negative_curvature(problem: Problem, point: Vector) -> Iterator[Vector]:
    """For a smooth problem: both ways along where the Lagrangian curves down most, within what holds the point."""
    scaled = ScaledProblem(problem, point)
    if scaled.status or not len(scaled.places):
        return
    prices, _ = multipliers(scaled)

    def lagrangian_gradient(variables: Vector) -> Vector:
        derivatives = scaled.derivatives(variables)
        if derivatives.status:
            return np.full(len(variables), np.nan)
        return derivatives.gradient + prices @ derivatives.jacobian

    gradient = lagrangian_gradient(scaled.origin)
    is_on_lower, is_on_upper = scaled.lower > -ON_BOUND, scaled.upper < ON_BOUND
    is_held = (is_on_lower & (gradient > PRESSING)) | (is_on_upper & (gradient < -PRESSING))
    basis = np.eye(len(gradient))[~is_held]
    normals = scaled.derivatives(scaled.origin).jacobian[prices > PRESSING]
    if len(normals) and len(basis):
        basis = _null_space(normals @ basis.T, 1e-9) @ basis
    if not len(basis):
        return
    basis = np.array([row if _is_within(scaled, DIFFERENCE * row) else -row for row in basis])
    hessian = np.array([lagrangian_gradient(DIFFERENCE * row) - gradient for row in basis]) @ basis.T / DIFFERENCE
    if not np.isfinite(hessian).all():
        return
    curvatures, directions = np.linalg.eigh(hessian + hessian.T)
    if curvatures[0] < -1e-4 * curvatures[-1] and curvatures[0] < -1e-9:
        step = DEPARTURE * directions[:, 0] @ basis
        yield scaled.point(step)
        yield scaled.point(-step)


def along_blind_directions(problem: FitProblem, point: Vector) -> Iterator[Vector]:
    """For a loss with corners: along the directions in which the Jacobian is all but zero, with two sets of signs."""
    if problem.evaluate(point) != OK:
        return
    evaluation, (lower, upper) = problem.evaluation, problem.space.limits
    if problem.objective.statistics.is_exact(evaluation.loss, evaluation.floor):
        return
    places = np.flatnonzero(lower < upper)
    scale = large_change(problem.space, point, telling_change(problem))[places]
    columns = evaluation.jacobian[places].T * scale
    norms = np.maximum(np.linalg.norm(columns, axis=0), np.linalg.norm(evaluation.residuals))
    blind = _null_space(columns / norms, BLIND) / norms
    if not len(blind):
        return
    blind /= np.abs(blind).max(axis=1, keepdims=True)
    # Unequal shares, so that no symmetry of the model survives.
    shares = 1 / np.sqrt(1 + np.arange(len(blind)))
    for signs in (np.ones(len(blind)), -((-1.0) ** np.arange(len(blind)))):
        step = np.zeros(len(point))
        step[places] = DEPARTURE * scale * ((signs * shares) @ blind)
        is_outside = (point + step < lower) | (point + step > upper)
        yield np.clip(point + np.where(is_outside, -step, step), lower, upper)


def _null_space(matrix: Matrix, tolerance: float) -> Matrix:
    """As rows."""
    _, values, rows = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return rows[np.sum(values > tolerance) :]


def _is_within(scaled: ScaledProblem, variables: Vector) -> bool:
    return bool(((scaled.lower <= variables) & (variables <= scaled.upper)).all())
