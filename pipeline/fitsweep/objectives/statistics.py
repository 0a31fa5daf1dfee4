"""What a loss means statistically: the likelihood that it stands for, and so its limits and its evidence."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from fitsweep.objectives import limit_rules


class FittedLoss(NamedTuple):
    """A minimum's loss, with what is needed to interpret it."""

    loss: float
    prior_loss: float  # the priors' part of it
    values: int
    log_precision: float  # the sum over the values of the logarithm of their reciprocal scales
    knows_scale: bool  # whether those scales are absolute, rather than known up to a common factor


class Deviance(NamedTuple):
    """Minus twice the log-likelihood, and the number of scales that were estimated to get it."""

    value: float
    scales: int


class LossStatistics(ABC):
    # Whether the loss has a gradient and a curvature at its minimum, and so standard errors.
    is_smooth: ClassVar[bool] = True
    # Whether it stands for any likelihood. If not, `deviance` is never asked for.
    has_likelihood: ClassVar[bool] = True
    # Whether the noise is estimated for each response, rather than as one factor for all.
    has_noise_by_response: ClassVar[bool] = False
    # The Hessian of the loss, over the information in the weighted residuals.
    hessian_factor: ClassVar[float] = 2.0
    limit_rule: ClassVar[limit_rules.LimitRule]

    def unit(self, loss: float, degrees_of_freedom: int) -> float:
        """How much the loss rises when a parameter moves by one standard error."""
        return loss / max(degrees_of_freedom, 1)

    def is_exact(self, loss: float, floor: float) -> bool:
        """Whether the residuals are only numerical error, which alone would give a loss of `floor`."""
        return loss <= 1e4 * floor

    def negative_log_likelihood(self, loss: float, prior_loss: float) -> float | None:
        """If the loss is one at any parameters, not only at a minimum."""
        return None

    def has_evidence(self, noise_is_given: bool) -> bool:
        """Whether rival models can be given posterior shares (Stewart, Henson and Box, 1996)."""
        return False

    def log_evidence(self, loss: float, noise_is_given: bool, pure_error_dof: int) -> float | None:
        """The data's part of the logarithm of a model's share. None if nothing measures the noise."""
        return None

    @abstractmethod
    def deviance(self, fitted: FittedLoss) -> Deviance: ...


class SumOfSquares(LossStatistics):
    """Normal errors."""

    limit_rule = limit_rules.SquaresRule()

    def has_evidence(self, noise_is_given: bool) -> bool:
        return True

    def log_evidence(self, loss: float, noise_is_given: bool, pure_error_dof: int) -> float | None:
        if noise_is_given:
            return -loss / 2
        return -pure_error_dof / 2 * math.log(loss) if pure_error_dof and loss > 0 else None

    def deviance(self, fitted: FittedLoss) -> Deviance:
        loss, count = fitted.loss, fitted.values
        if fitted.knows_scale:
            return Deviance(loss + count * math.log(2 * math.pi) - 2 * fitted.log_precision, 0)
        return Deviance(count * (1 + math.log(2 * math.pi * loss / count)) - 2 * fitted.log_precision, 1)


class SumOfMagnitudes(LossStatistics):
    """Laplace errors of unknown scale."""

    is_smooth = False
    limit_rule = limit_rules.MagnitudesRule()

    def deviance(self, fitted: FittedLoss) -> Deviance:
        count = fitted.values
        return Deviance(2 * count * (1 + math.log(2 * fitted.loss / count)) - 2 * fitted.log_precision, 1)


class LargestMagnitude(LossStatistics):
    is_smooth = False
    has_likelihood = False
    limit_rule = limit_rules.LargestMagnitudeRule()

    def deviance(self, fitted: FittedLoss) -> Deviance:
        return Deviance(math.nan, 0)


class NegativeLogLikelihood(LossStatistics):
    has_noise_by_response = True
    hessian_factor = 1.0
    limit_rule = limit_rules.LikelihoodRule()

    def unit(self, loss: float, degrees_of_freedom: int) -> float:
        return 0.5

    def is_exact(self, loss: float, floor: float) -> bool:
        return False

    def negative_log_likelihood(self, loss: float, prior_loss: float) -> float | None:
        return loss - prior_loss

    def has_evidence(self, noise_is_given: bool) -> bool:
        return noise_is_given

    def log_evidence(self, loss: float, noise_is_given: bool, pure_error_dof: int) -> float | None:
        return -loss

    def deviance(self, fitted: FittedLoss) -> Deviance:
        return Deviance(2 * (fitted.loss - fitted.prior_loss), 0)
