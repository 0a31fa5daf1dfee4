"""The Lagrange multipliers of a problem's constraints."""

import math

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.minimisation.scaled_problem import ON_BOUND, ScaledProblem

# A scaled constraint that is met by less than this may have a multiplier.
ACTIVE = 1e-5


def multipliers(scaled: ScaledProblem) -> tuple[Vector, float]:
    """One for each constraint at the start; and how much of the gradient they and the bounds leave unexplained."""
    from scipy import optimize

    start = scaled.derivatives(scaled.origin)
    active = start.excess > -ACTIVE
    identity = np.eye(len(scaled.places))
    normals = np.vstack(
        [start.jacobian[active], -identity[scaled.lower > -ON_BOUND], identity[scaled.upper < ON_BOUND]]
    )
    prices = np.zeros(len(active))
    if not normals.size:
        return prices, math.hypot(*start.gradient)
    weights, unexplained = optimize.nnls(normals.T, -start.gradient, maxiter=10_000)
    prices[active] = weights[: active.sum()]
    return prices, unexplained
