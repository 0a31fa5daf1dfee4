"""The residuals that the linearised model would leave, had each group of values been weighted by its own noise.

An unweighted fit lets a noisy response pull it off a precise one. The two then look alike, in just those data sets
whose estimates are the worst. This is restricted maximum likelihood, which is free of the estimate's own error.
"""

from typing import NamedTuple

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector

MOST_ROUNDS, SETTLED = 50, 1e-3
# With fewer degrees of freedom, a group's variance would be driven to zero by its own weight.
LEAST_DOF = 1.0
# Deviations further apart than this are weighted as if they were not, which keeps the equations solvable.
LARGEST_RATIO = 1e5
# Of the leverage, this much or less belongs to parameters that groups share.
NOTHING_SHARED = 1e-6


class Residuals(NamedTuple):
    values: Vector
    leverage: Vector


def as_if_weighted(unweighted: Residuals, basis: Matrix, keys: Indices) -> Residuals:
    """`basis` is orthonormal and spans what the parameters can change. A value's key is that of its group."""
    groups = np.unique(keys, return_inverse=True)[1]
    members = [basis[groups == group] for group in range(groups.max() + 1)]
    # Each group's share of the identity is a projection, unless it shares parameters with another.
    if basis.shape[1] - sum(np.sum(_smaller_gram(rows) ** 2) for rows in members) < NOTHING_SHARED:
        return unweighted
    current, weights = unweighted, np.ones(len(members))
    for _ in range(MOST_ROUNDS):
        dofs = np.bincount(groups, 1 - current.leverage)
        variances = np.bincount(groups, current.values**2) / dofs.clip(min=LEAST_DOF)
        if not variances.max() > 0 or (dofs < LEAST_DOF).all():
            return unweighted
        wanted = 1 / np.where(dofs < LEAST_DOF, 1.0, variances / variances.max()).clip(min=LARGEST_RATIO**-2)
        if np.abs(np.log(wanted / weights)).max() < SETTLED:
            break
        weights, before = wanted, current
        current = _weighted(unweighted.values, basis, weights[groups])
        if ((np.bincount(groups, 1 - current.leverage) < LEAST_DOF) & (dofs >= LEAST_DOF)).any():
            return before
    return current


def _smaller_gram(rows: Matrix) -> Matrix:
    return rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows


def _weighted(residuals: Vector, basis: Matrix, weights: Vector) -> Residuals:
    weighted = weights[:, None] * basis
    solved = np.linalg.solve(basis.T @ weighted, weighted.T)
    return Residuals(residuals - basis @ (solved @ residuals), np.einsum("ij,ji->i", basis, solved))
