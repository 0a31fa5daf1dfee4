"""Objectives that are a norm of the weighted residuals: least squares, absolute and Chebyshev."""

import math
from typing import ClassVar

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.data.observations import Observations
from fitsweep.native import entry_point
from fitsweep.objectives.base import BoundObjective, Objective, refuse
from fitsweep.objectives.evaluation import Comparison, check_finite, compare, dot, set_smooth_noise
from fitsweep.objectives.statistics import LargestMagnitude, SumOfMagnitudes
from fitsweep.status import OK


@entry_point()
def _sum_of_squares(comparison: Comparison) -> int:
    status, evaluation = compare(comparison), comparison.evaluation
    if status != OK:
        return status
    evaluation.loss = dot(evaluation.residuals, evaluation.residuals)
    set_smooth_noise(comparison, evaluation.loss)
    return check_finite(evaluation)


@entry_point()
def _sum_of_magnitudes(comparison: Comparison) -> int:
    status, evaluation = compare(comparison), comparison.evaluation
    if status != OK:
        return status
    loss = noise = 0.0
    for entry, residual in enumerate(evaluation.residuals):
        loss += abs(residual)
        noise += comparison.errors[entry]
    evaluation.loss, evaluation.loss_error, evaluation.floor = loss, noise, noise
    return check_finite(evaluation)


@entry_point()
def _largest_magnitude(comparison: Comparison) -> int:
    status, evaluation = compare(comparison), comparison.evaluation
    if status != OK:
        return status
    loss = noise = 0.0
    for entry, residual in enumerate(evaluation.residuals):
        loss = abs(residual) if abs(residual) > loss or math.isnan(residual) else loss
        noise = max(noise, comparison.errors[entry])
    evaluation.loss, evaluation.loss_error, evaluation.floor = loss, noise, noise
    return check_finite(evaluation)


_KERNELS = {2: _sum_of_squares, 1: _sum_of_magnitudes, math.inf: _largest_magnitude}


class LeastSquares(Objective):
    relative: ClassVar[bool] = False

    def bind(self, comparison: Comparison, observations: Observations) -> BoundObjective:
        return BoundObjective(_KERNELS[self.norm].bind(comparison), np.zeros(0))

    def check(self, observations: Observations) -> None:
        super().check(observations)
        if self.relative:
            divisor = "its logarithm" if self.transform else "it"
            refuse(
                observations,
                self.transformed(observations, observations.value) == 0,
                f"but {self.name} divides by {divisor}",
            )

    def root_weights(self, observations: Observations) -> Vector:
        weights = super().root_weights(observations)
        return weights / np.abs(self.transformed(observations, observations.value)) if self.relative else weights

    def knows_scale(self, observations: Observations) -> bool:
        return super().knows_scale(observations) and not self.relative


class RelativeLeastSquares(LeastSquares):
    relative = True


class Absolute(LeastSquares):
    norm = 1
    statistics = SumOfMagnitudes()


class RelativeAbsolute(Absolute):
    relative = True


class Chebyshev(LeastSquares):
    norm = math.inf
    statistics = LargestMagnitude()
