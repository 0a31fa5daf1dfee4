"""The free parameters of a problem, and the coordinates in which estimators see them."""

import functools
from dataclasses import dataclass

import numpy as np

from fitsweep.arrays import Indices, Mask, Vector
from fitsweep.config.parameters import Distribution

# A log-scaled parameter with an open bound stays where its square can still be represented.
LOG_LIMIT = 345.0
_LEAST_LOGGED = float(np.exp(-LOG_LIMIT))


@dataclass(frozen=True)
class Space:
    """`lower` and `upper` are in the user's units. A point holds the logarithm where `is_log`."""

    names: tuple[str, ...]
    lower: Vector
    upper: Vector
    is_log: Mask
    priors: tuple[Distribution | None, ...] = ()  # one for each, or none at all

    def __len__(self) -> int:
        return len(self.names)

    def take(self, places: Indices) -> "Space":
        names = tuple(self.names[place] for place in places)
        priors = tuple(self.priors[place] for place in places) if self.priors else ()
        return Space(names, self.lower[places], self.upper[places], self.is_log[places], priors)

    @functools.cached_property
    def limits(self) -> tuple[Vector, Vector]:
        """The bounds of a point."""
        return self.to_point(self.lower), self.to_point(self.upper)

    def to_point(self, values: Vector) -> Vector:
        inside = np.minimum(np.maximum(values, _LEAST_LOGGED), 1 / _LEAST_LOGGED)
        return np.where(self.is_log, np.log(inside), values)

    def nearest_point(self, values: Vector) -> Vector:
        """Within the bounds."""
        lower, upper = self._values_at_limits
        inside = np.minimum(np.maximum(values, lower), upper)
        return np.log(inside, out=inside, where=self.is_log)

    def to_values(self, point: Vector) -> Vector:
        """A point on a bound gives exactly that bound, which exp(log(bound)) need not."""
        low, high = self.limits
        lower, upper = self._values_at_limits
        values = np.exp(point, out=np.array(point, dtype=float), where=self.is_log)
        np.copyto(values, upper, where=point >= high)
        np.copyto(values, lower, where=point <= low)
        return values

    @functools.cached_property
    def _values_at_limits(self) -> tuple[Vector, Vector]:
        lower = np.where(self.is_log, np.maximum(self.lower, _LEAST_LOGGED), self.lower)
        return lower, np.where(self.is_log, np.minimum(self.upper, 1 / _LEAST_LOGGED), self.upper)
