"""The distributions of errors and priors, as functions of u: a deviation over its scale."""

import math

import numpy as np

from fitsweep.native import inline_kernel

NORMAL, CAUCHY, LAPLACE = range(3)
CODES = {"normal": NORMAL, "cauchy": CAUCHY, "laplace": LAPLACE}

# The Fisher information of one value about its location, in units of the scale, and about the scale's logarithm.
LOCATION_INFORMATION = np.array([1.0, 0.5, 1.0])
SCALE_INFORMATION = np.array([2.0, 0.5, 1.0])

# A transform is this factor times the natural logarithm; 0 stands for none.
LOG_FACTORS = {None: 0.0, "log": 1.0, "log10": 1 / math.log(10)}

# Within this of zero, the slope of |u| is taken to be a parabola's.
CORNER = 1e-7


@inline_kernel
def loss_and_weight(distribution: int, u: float) -> tuple[float, float]:
    """Minus the log density, and its slope over u: the weight with which a square stands in for it."""
    if distribution == CAUCHY:
        return math.log(math.pi) + math.log1p(u * u), 2.0 / (1.0 + u * u)
    if distribution == LAPLACE:
        return math.log(2.0) + abs(u), 1.0 / max(abs(u), CORNER)
    return 0.5 * (math.log(2 * math.pi) + u * u), 1.0
