"""Replaces a descent's Gauss-Newton model by one with the loss's whole curvature, where that is positive definite.

The Hessian is the difference quotient of the exact gradient, so it includes the term -Σ e ∂²f.
"""

import math

import numpy as np

from fitsweep.arrays import Matrix
from fitsweep.minimisation.descent import Descent, last_digit
from fitsweep.native import Callback, Struct, entry_point, invoke, kernel
from fitsweep.native.sums import dot
from fitsweep.status import OK, Status


class SecondOrder(Struct):
    descent: Descent
    factor: Matrix  # half the scaled Hessian, then half the gradient; then their Cholesky factor, by column


def bind_second_order(descent: Descent) -> Callback:
    count = len(descent.point)
    return _add_second_order.bind(SecondOrder(descent=descent, factor=np.zeros((count + 1, count))))


@entry_point("Newton's method")
def _add_second_order(work: SecondOrder) -> int:
    descent = work.descent
    if not math.isnan(descent.loss_at_ridge) or not _fill_hessian(work) or not _cholesky(work.factor):
        return Status.SINGULAR.value
    for place in range(len(work.factor)):
        for row in range(len(descent.point)):
            descent.solver.triangle[place, row] = work.factor[place, row] if row <= place else 0.0
    return OK


@kernel
def _difference_step(descent: Descent, place: int) -> float:
    """In step scales: short, but well clear of the rounding of the parameter and the error of the residuals."""
    slope = math.sqrt(dot(descent.jacobian[place], descent.jacobian[place])) + 1e-300
    share = 0.1 * math.sqrt(descent.rank_tolerance)
    above_error = min(1e3 * descent.least_norm / slope, share * descent.extent[place])
    return max(share, max(above_error, 10 * last_digit(descent, place)) / descent.step_scale[place])


@kernel
def _fill_hessian(work: SecondOrder) -> bool:
    descent = work.descent
    evaluation = descent.evaluation
    count = len(descent.point)
    for place in range(count):
        step = _difference_step(descent, place)
        if descent.point[place] + step * descent.step_scale[place] > descent.upper[place]:
            step = -step
        for other in range(count):
            evaluation.point[other] = descent.point[other]
        evaluation.point[place] += step * descent.step_scale[place]
        if evaluation.point[place] < descent.lower[place] or invoke(descent.evaluate) != OK:
            return False
        step = (evaluation.point[place] - descent.point[place]) / descent.step_scale[place]
        for other in range(count):
            change = dot(evaluation.jacobian[other], evaluation.residuals) - 0.5 * descent.gradient[other]
            work.factor[place, other] = change * descent.step_scale[other] / step
        work.factor[count, place] = 0.5 * descent.gradient[place] * descent.step_scale[place]
    for place in range(count):
        for other in range(place):
            work.factor[place, other] = 0.5 * (work.factor[place, other] + work.factor[other, place])
    return True


@kernel
def _cholesky(factor: Matrix) -> bool:
    count = factor.shape[1]
    for place in range(count + 1):
        column = factor[place]
        for row in range(place):
            column[row] = (column[row] - dot(factor[row, :row], column[:row])) / factor[row, row]
        if place < count:
            remaining = column[place] - dot(column[:place], column[:place])
            # A pivot smaller than the error of the differences is not known to be positive.
            if not remaining > 1e-4 * column[place]:
                return False
            column[place] = math.sqrt(remaining)
    return True
