"""What every error law gives."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.native import Callback
from fitsweep.objectives.error_laws.terms import LikelihoodTerms


class ErrorLaw(ABC):
    """The distribution of a measured value, given its prediction and a scale. The methods work entry by entry."""

    # False for a law whose spread follows from the prediction alone. No scale is then estimated for it.
    has_scale: ClassVar[bool] = True
    # Heavy tails make the likelihood ratio exceed its chi-square, by about this share for each unit of leverage.
    bartlett_slope: ClassVar[float] = 0.0

    @abstractmethod
    def loss(self, value: Vector, prediction: Vector, scale: Vector) -> Vector:
        """Minus the logarithm of the density."""

    @abstractmethod
    def score(self, value: Vector, prediction: Vector, scale: Vector) -> Vector:
        """The derivative of the log density by the prediction."""

    @abstractmethod
    def information(self, prediction: Vector, scale: Vector) -> Vector:
        """Fisher's, about the prediction: the expected square of the score."""

    @abstractmethod
    def residual(self, value: Vector, prediction: Vector, scale: Vector) -> Vector:
        """How far the value lies above its prediction, in a unit that is the same for all values."""

    @abstractmethod
    def draw(self, prediction: Vector, scale: Vector, random: np.random.Generator) -> Vector:
        """Random values."""

    @abstractmethod
    def bind(self, terms: LikelihoodTerms) -> Callback:
        """The kernel that adds one response's values to the likelihood, as `LikelihoodTerms` describes."""

    @property
    def scale_information(self) -> float:
        """Fisher's, about the logarithm of the scale."""
        return 0.0

    def information_at_precision(self, prediction: Vector, precision: Vector) -> Vector:
        """`information` for the reciprocal of the scale, which is what objectives hold."""
        with np.errstate(divide="ignore"):
            return self.information(prediction, 1 / precision)
