"""For each norm, the step between `low` and `high` that minimises it for residuals + step @ jacobian.

The step is None if the solver fails.
"""

from typing import Any

import numpy as np

from fitsweep.arrays import Matrix, Vector

# HiGHS holds constraints to 1e-7, so residuals are magnified until that is far below their size.
MAGNIFICATION = 1e4
# Up to this many residuals, putting sparse blocks together takes longer than the linear program.
MOST_DENSE = 150


def least_squares_step(residuals: Vector, jacobian: Matrix, low: Vector, high: Vector) -> Vector | None:
    from scipy import optimize

    size, units, design = _equilibrate(residuals, jacobian, low, high)
    free = high > low
    bounds = ((low / units)[free], (high / units)[free])
    step = np.zeros(len(low))
    step[free] = optimize.lsq_linear(design[:, free], -residuals / size, bounds, method="bvls", tol=1e-14).x
    return np.clip(step * units, low, high)


def least_magnitudes_step(residuals: Vector, jacobian: Matrix, low: Vector, high: Vector) -> Vector | None:
    from scipy import sparse

    free = np.flatnonzero(high > low)
    if len(free) == 1 and (slopes := jacobian[free[0]]).any():
        # The weighted median of the steps that would each pass through one value.
        roots, weights = -residuals[slopes != 0] / slopes[slopes != 0], np.abs(slopes[slopes != 0])
        return np.clip(np.quantile(roots, 0.5, weights=weights, method="inverted_cdf"), low, high)
    count = len(residuals)
    return _least_slack_step(
        residuals, jacobian, low, high, np.eye(count) if count <= MOST_DENSE else sparse.eye_array(count)
    )


def minimax_step(residuals: Vector, jacobian: Matrix, low: Vector, high: Vector) -> Vector | None:
    return _least_slack_step(residuals, jacobian, low, high, np.ones((len(residuals), 1)))


def _equilibrate(residuals: Vector, jacobian: Matrix, low: Vector, high: Vector) -> tuple[float, Vector, Matrix]:
    """A unit for the residuals, one for each parameter, and the design matrix in those units."""
    size = float(np.abs(residuals).max()) or 1.0
    slopes = np.abs(jacobian).max(axis=1)
    units = np.divide(size, slopes, out=np.full(len(slopes), np.inf), where=slopes > 1e-150 * size)
    units = np.where(high > low, np.minimum(units, high - low), units)
    # What is left has no effect, so any unit serves.
    units[np.isinf(units)] = 1.0
    return size, units, (jacobian * units[:, None]).T / size


def _least_slack_step(residuals: Vector, jacobian: Matrix, low: Vector, high: Vector, slack: Any) -> Vector | None:
    """A linear program in the step and some slack variables. `slack` says which of those bounds each residual."""
    from scipy import optimize, sparse

    size, units, design = _equilibrate(residuals, jacobian, low, high)
    if sparse.issparse(slack):
        matrix = sparse.block_array([[sparse.csr_array(design), -slack], [sparse.csr_array(-design), -slack]])
    else:
        matrix = np.block([[design, -slack], [-design, -slack]])
    units = units / MAGNIFICATION
    slacks = slack.shape[1]
    result = optimize.milp(
        np.r_[np.zeros(len(low)), np.ones(slacks)],
        constraints=optimize.LinearConstraint(matrix, ub=np.r_[-residuals, residuals] * (MAGNIFICATION / size)),
        bounds=optimize.Bounds(np.r_[low / units, np.zeros(slacks)], np.r_[high / units, np.full(slacks, np.inf)]),
        options={"presolve": False},
    )
    return np.clip(result.x[: len(low)] * units, low, high) if result.success else None
