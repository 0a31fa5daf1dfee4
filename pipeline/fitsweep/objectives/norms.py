"""Objectives that are a norm of the weighted residuals: least squares, absolute and Chebyshev."""

import math
from typing import Any, ClassVar

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.data.observations import Observations
from fitsweep.errors import InputError
from fitsweep.native import entry_point
from fitsweep.native.sums import dot
from fitsweep.objectives.base import BoundObjective, Objective, refuse
from fitsweep.objectives.error_laws.base import ErrorLaw
from fitsweep.objectives.error_laws.laplace import LAPLACE
from fitsweep.objectives.evaluation import check_finite
from fitsweep.objectives.linear_steps import least_magnitudes_step, minimax_step
from fitsweep.objectives.residuals import ResidualWorkspace, fill_residuals, set_smooth_loss_error
from fitsweep.objectives.statistics import LargestMagnitude, SumOfMagnitudes
from fitsweep.status import OK


class Norm(Objective):
    # Whether each residual is divided by its measured value.
    relative: ClassVar[bool] = False

    is_norm_of_residuals = True

    def check(self, observations: Observations) -> None:
        super().check(observations)
        if self.relative:
            divisor = "its logarithm" if self.transform else "it"
            is_zero = self.transformed(observations, observations.value) == 0
            refuse(observations, is_zero, f"but {self.name} divides by {divisor}")

    def root_weights(self, observations: Observations) -> Vector:
        weights = super().root_weights(observations)
        return weights / np.abs(self.transformed(observations, observations.value)) if self.relative else weights

    def knows_scale(self, observations: Observations) -> bool:
        return super().knows_scale(observations) and not self.relative


@entry_point()
def _sum_of_squares(workspace: ResidualWorkspace) -> int:
    status = fill_residuals(workspace)
    if status != OK:
        return status
    evaluation = workspace.evaluation
    evaluation.loss = dot(evaluation.residuals, evaluation.residuals)
    set_smooth_loss_error(workspace, evaluation.loss)
    return check_finite(evaluation)


class LeastSquares(Norm):
    is_sum_of_squares = True

    def bind(self, workspace: ResidualWorkspace, observations: Observations) -> BoundObjective:
        return BoundObjective(_sum_of_squares.bind(workspace), np.zeros(0))


class RelativeLeastSquares(LeastSquares):
    relative = True


@entry_point()
def _sum_of_magnitudes(workspace: ResidualWorkspace) -> int:
    status = fill_residuals(workspace)
    if status != OK:
        return status
    evaluation = workspace.evaluation
    loss = error = 0.0
    for entry, residual in enumerate(evaluation.residuals):
        loss += abs(residual)
        error += workspace.residual_errors[entry]
    evaluation.loss = loss
    evaluation.loss_error = evaluation.floor = error
    return check_finite(evaluation)


class Absolute(Norm):
    statistics = SumOfMagnitudes()

    def bind(self, workspace: ResidualWorkspace, observations: Observations) -> BoundObjective:
        return BoundObjective(_sum_of_magnitudes.bind(workspace), np.zeros(0))

    def residual_norm(self, residuals: np.ndarray) -> Any:
        return np.abs(residuals).sum(axis=-1)

    def best_linear_step(self, residuals: Vector, jacobian: Matrix, low: Vector, high: Vector) -> Vector | None:
        return least_magnitudes_step(residuals, jacobian, low, high)

    def error_laws(self, observations: Observations) -> list[ErrorLaw]:
        return [LAPLACE for _ in observations.responses]


class RelativeAbsolute(Absolute):
    relative = True


@entry_point()
def _largest_magnitude(workspace: ResidualWorkspace) -> int:
    status = fill_residuals(workspace)
    if status != OK:
        return status
    evaluation = workspace.evaluation
    loss = error = 0.0
    for entry, residual in enumerate(evaluation.residuals):
        if abs(residual) > loss or math.isnan(residual):
            loss = abs(residual)
        error = max(error, workspace.residual_errors[entry])
    evaluation.loss = loss
    evaluation.loss_error = evaluation.floor = error
    return check_finite(evaluation)


class Chebyshev(Norm):
    statistics = LargestMagnitude()

    def bind(self, workspace: ResidualWorkspace, observations: Observations) -> BoundObjective:
        return BoundObjective(_largest_magnitude.bind(workspace), np.zeros(0))

    def residual_norm(self, residuals: np.ndarray) -> Any:
        return np.abs(residuals).max(axis=-1)

    def best_linear_step(self, residuals: Vector, jacobian: Matrix, low: Vector, high: Vector) -> Vector | None:
        return minimax_step(residuals, jacobian, low, high)

    def error_laws(self, observations: Observations) -> list[ErrorLaw]:
        raise InputError(f"{self.name} stands for no distribution of errors. Choose another objective.")
