"""How far each kind of loss may rise within confidence limits, and how it measures the noise that this depends on."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from fitsweep.arrays import Matrix, Vector


class Noise(NamedTuple):
    """Of a group of weighted residuals. Linear theory multiplies their information's inverse by `variance`."""

    variance: float
    dof: float  # infinite where the noise is given
    size: int  # how many values there are


class LimitRule(ABC):
    # Whether given standard deviations settle the noise, so that nothing is estimated.
    trusts_given_noise: ClassVar[bool] = True

    @abstractmethod
    def estimate_noise(self, residuals: Vector, dof: float) -> Noise:
        """`dof` is the number of residuals less their leverages, and is above zero."""

    @abstractmethod
    def rises(self, squares: Matrix, noise: Noise) -> Vector:
        """The rise of the loss, where a move to a limit changes a group's predictions by this sum of squares."""


class SquaresRule(LimitRule):
    def estimate_noise(self, residuals: Vector, dof: float) -> Noise:
        return Noise(float(residuals @ residuals) / dof, dof, len(residuals))

    def rises(self, squares: Matrix, noise: Noise) -> Vector:
        return squares


class LikelihoodRule(LimitRule):
    """The residuals come divided by their likeliest scale, which is too small by what the fit has absorbed."""

    def estimate_noise(self, residuals: Vector, dof: float) -> Noise:
        return Noise(len(residuals) / dof, dof, len(residuals))

    def rises(self, squares: Matrix, noise: Noise) -> Vector:
        if math.isinf(noise.dof):
            return squares / 2
        return noise.size / 2 * np.log1p(squares / noise.size)


class MagnitudesRule(LimitRule):
    """What matters is the errors' density at zero, whatever their law. Outliers have no say in that.

    It comes from the width of the confidence interval of their median (McKean and Schrader, 1984).
    """

    trusts_given_noise = False

    def estimate_noise(self, residuals: Vector, dof: float) -> Noise:
        # The fit passes through as many values as it has parameters, and their residuals say nothing.
        spare = max(round(dof), 1)
        kept = np.sort(residuals[np.argsort(np.abs(residuals))[-spare:]])
        rank = max(round((spare + 1) / 2 - 1.96 * math.sqrt(spare / 4)), 1)
        width = max(kept[-rank], 0.0) - min(kept[rank - 1], 0.0)
        share_spanned = max(spare + 1 - 2 * rank, 1) / (spare + 1)
        # The spacings between the two order statistics are each worth two degrees of freedom.
        spacings = max(spare + 1 - 2 * rank, 1)
        return Noise((width / (2 * share_spanned)) ** 2, min(2.0 * spacings, dof), len(residuals))

    def rises(self, squares: Matrix, noise: Noise) -> Vector:
        return squares / (2 * math.sqrt(noise.variance)) if noise.variance else 0 * squares


class LargestMagnitudeRule(LimitRule):
    """What matters is how the largest errors thin out: their mean excess over the next largest.

    The largest residual at the true parameters exceeds the fit's by a few such excesses at most, for tails from a
    uniform law's to an exponential's. The limits err on the wide side.
    """

    trusts_given_noise = False

    def estimate_noise(self, residuals: Vector, dof: float) -> Noise:
        # The fit makes one more residual than it has parameters equally large, and they count as one.
        sizes = np.append(0.0, np.sort(np.abs(residuals))[: max(round(dof), 1)])
        tail = min(max(round(math.sqrt(len(sizes))), 5), len(sizes) - 1)
        excess = float(np.mean(sizes[-tail:] - sizes[-tail - 1]))
        return Noise(excess**2, min(2.0 * tail, dof), len(residuals))

    def rises(self, squares: Matrix, noise: Noise) -> Vector:
        return squares / (2 * math.sqrt(noise.variance)) if noise.variance else 0 * squares
