"""What a compiled estimator sees of a fit."""

import math

from fitsweep.arrays import Matrix, Vector
from fitsweep.native import Struct, inline_kernel
from fitsweep.native.sums import dot
from fitsweep.status import OK, Status


class Evaluation(Struct):
    """Set `point` and call the problem. A step d then changes the loss about as it changes norm(residuals + d J).

    For a smooth objective that norm is the sum of squares. A residual for each value comes first; a likelihood's noise
    formulas and priors add more.
    """

    point: Vector
    residuals: Vector
    jacobian: Matrix  # parameter by residual; no rows where derivatives were not asked for
    loss: float = math.nan
    loss_error: float = 0.0  # the error that rounding and integration leave in the loss
    floor: float = 0.0  # the norm of residuals that are nothing but that error
    count: int = 0


@inline_kernel
def check_finite(evaluation: Evaluation) -> int:
    """OK, unless the loss or the Jacobian is not finite."""
    total = evaluation.loss
    for place in range(len(evaluation.jacobian)):
        total += dot(evaluation.jacobian[place], evaluation.jacobian[place])
    return OK if math.isfinite(total) else Status.NON_FINITE.value
