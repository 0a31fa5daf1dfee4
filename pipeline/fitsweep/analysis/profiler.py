"""What all the profiles of a case share: the best fit, the thresholds, the refits and their budget."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.quantities import Parameter, Penaliser, Quantity, Visit
from fitsweep.analysis.refit import Budget, Refitter
from fitsweep.arrays import Matrix, Vector

REFIT_ITERATIONS = 100
# Residuals below this share of the measurements' variation are taken to be numerical error.
NEGLIGIBLE = 1e-7


class KnownPoints:
    """Every point whose loss was low, whatever was held there. One profile thus shortens and corrects another."""

    def __init__(self, points: Matrix, losses: Vector) -> None:
        self.points, self.losses = points, losses

    def add(self, visits: Sequence[Visit]) -> None:
        if visits:
            self.points = np.vstack([self.points, *(visit.point for visit in visits)])
            self.losses = np.append(self.losses, [visit.loss for visit in visits])


class Profiler:
    """What the profiles of one case share. `best` sets the thresholds, and `starts` are those of the search."""

    def __init__(
        self, best: Linearisation, refitter: Refitter, starts: Matrix, budget: Budget, level: float | None = None
    ) -> None:
        self.best, self.budget, self.level, self.space = best, budget, level or best.settings.level, best.problem.space
        self.starts = starts[np.isfinite(starts).all(axis=1)]
        self.refitter = refitter.limited(budget, REFIT_ITERATIONS)
        self.penaliser = Penaliser(self.refitter, best.problem, REFIT_ITERATIONS)

    @functools.cached_property
    def parameters(self) -> list[Parameter]:
        return [Parameter(self.refitter, place) for place in range(len(self.space))]

    @functools.cached_property
    def variation(self) -> float:
        """The norm of the weighted measurements about the mean of each response."""
        best = self.best
        return float(np.linalg.norm(best.centred(best.problem.transformed(best.observed.value))))

    @functools.cached_property
    def least_rise(self) -> float:
        """Below this, a rise of the loss may be only numerical."""
        best = self.best
        if best.statistics.has_noise_by_response:
            # In an exact fit the estimated scale is itself numerical error, and the loss has its logarithm.
            return min(10 * best.loss_error, 5.0 * len(best.observed))
        size = NEGLIGIBLE * self.variation if best.is_exact else 0.0
        return max(30 * best.loss_error, size**2 if best.statistics.is_smooth else size, 1e-300)

    def proposals(self, quantities: Sequence[Quantity]) -> list["Proposal"]:
        best = self.best
        evaluated = [quantity.evaluate(best.values) for quantity in quantities]
        gradients = np.array([gradient for _, gradient in evaluated]).reshape(len(quantities), len(best.values))
        is_usable = np.isfinite(gradients).all(axis=1)
        gradients[~is_usable] = 0.0
        spreads, quantiles, rises = best.uncertainty(gradients, self.level)
        errors = np.where(is_usable, best.standard_errors(gradients), np.nan)
        proposals = []
        for row, (quantity, (value, _)) in enumerate(zip(quantities, evaluated)):
            is_on_bound = quantity.place is not None and best.at_bound[quantity.place]
            error = math.nan if is_on_bound else float(errors[row])
            upper_rise = max(rises[row], self._rise_above_noise_parameter(quantity))
            proposal = Proposal(
                quantity, value, gradients[row], error, spreads[row], quantiles[row], (rises[row], upper_rise)
            )
            proposals.append(proposal)
        return proposals

    def _rise_above_noise_parameter(self, quantity: Quantity) -> float:
        """A fitted scale is too small by what the fit absorbs, so its upper limit is that of a chi-square."""
        best, count = self.best, len(self.best.observed)
        if quantity.place is None or not best.is_of_noise[quantity.place]:
            return -math.inf
        entries = np.flatnonzero(best.design[count : 2 * count, quantity.place])
        dof = max(len(entries) - float(np.take(best.leverage, entries).sum()), 0.5)
        ratio = len(entries) / special.chdtri(dof, 0.5 + self.level / 2)
        return float(len(entries) / 2 * (math.log(ratio) + 1 / ratio - 1))


@dataclass(frozen=True)
class Proposal:
    """What linear theory says of a quantity at the best fit, in the user's units."""

    quantity: Quantity
    value: float
    gradient: Vector
    error: float  # the standard error, with parameters on bounds held there; NaN if there is none
    spread: float  # the same as if there were no bounds, for any objective; infinite for what the data do not see
    quantile: float
    rises: tuple[float, float]  # of the loss, at the lower limit and at the upper

    @property
    def limits(self) -> tuple[float, float]:
        return self.value - self.quantile * self.error, self.value + self.quantile * self.error

    @property
    def can_be_checked(self) -> bool:
        """Not if nothing measures the noise."""
        return math.isfinite(self.value) and math.isfinite(self.rises[0])
