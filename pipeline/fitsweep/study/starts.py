"""Starting guesses. Start number i is the same whatever the count, so a sweep can be extended."""

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from fitsweep.arrays import Indices, Mask, Matrix, Vector
from fitsweep.config.axes import StartsSettings
from fitsweep.config.parameters import LOG_SCALE_RATIO, Distribution
from fitsweep.errors import InputError, suggest, within
from fitsweep.objectives.error_laws import LOG_FACTORS
from fitsweep.study.bound_model import BoundModel
from fitsweep.study.small_starts import small_rows, small_starts

DEFAULT_COUNT = 32
# Where a bound is open, starts spread over this factor either side of the guess.
SPREAD = 10.0


class Starts:
    """The listed guesses or else the config's own, where complete, and then quasi-random points."""

    def __init__(
        self, settings: StartsSettings, bound_models: Sequence[BoundModel], guesses: Sequence[Vector], seed: int
    ) -> None:
        self._settings = settings
        self._bound_models = bound_models
        self._seed = seed
        known = [
            name
            for bound_model in bound_models
            for name in (*bound_model.declaration.parameters, *bound_model.space.names)
        ]
        for number, listed in enumerate(settings.guesses):
            if unknown := [name for name in listed if name not in known]:
                name = unknown[0]
                message = f"{name!r} is not a parameter. {suggest(name, known, 'parameters')}"
                raise InputError(message, ("sweep", "starts", number, name))
        self._given = [self._listed(bound_model, guess) for bound_model, guess in zip(bound_models, guesses)]
        given = min(map(len, self._given))
        self.count = settings.count or given or DEFAULT_COUNT
        self._ranges = [
            self._range(bound_model, guess) if self.count > len(rows) else None
            for bound_model, guess, rows in zip(bound_models, guesses, self._given)
        ]

    def draw(self, number: int) -> Matrix:
        """For the model of this number, a row for each start, in the user's units."""
        given = self._given[number][: self.count]
        limits = self._ranges[number]
        space = self._bound_models[number].space
        if limits is None:
            return given
        low, high, is_log = limits
        count = self.count - len(given)
        groups = self._reaching_zero(self._bound_models[number], limits)
        is_small = small_rows(count) if groups else np.zeros(count, dtype=bool)
        # Each kind has a sequence of its own, since every fourth point of one would cover only a part of the range.
        unit = np.empty((count, len(space)))
        unit[~is_small] = self._unit_points((~is_small).sum(), len(space), np.random.default_rng(self._seed))
        if is_small.any():
            unit[is_small] = self._unit_points(is_small.sum(), len(space), np.random.default_rng([self._seed, 1, 1]))
        ratio = np.divide(high, low, out=np.ones(len(low)), where=is_log)
        drawn = np.where(is_log, low * ratio**unit, low + (high - low) * unit)
        random = np.random.default_rng([self._seed, 1, 2])
        drawn[is_small] = small_starts(drawn[is_small], groups, low, high, random)
        for place, owner in enumerate(self._bound_models[number].owners):
            if distribution := self._bound_models[number].free[owner].start_distribution:
                drawn[:, place] = _quantiles(distribution, unit[:, place])
        return np.vstack([given, np.clip(drawn, space.lower, space.upper)])

    def _reaching_zero(self, bound_model: BoundModel, limits: tuple[Vector, Vector, Mask]) -> list[Indices]:
        """The places of each parameter whose starts are drawn evenly from a range that reaches zero, or nearly."""
        if self._settings.magnitudes == "even":
            return []
        low, high, is_log = limits
        # Positive bounds of such a ratio have a log scale, unless the user declined it.
        reaches_zero = ~is_log & (low <= 0) & (high >= low / LOG_SCALE_RATIO)
        owners = np.array(bound_model.owners)
        groups = (
            np.flatnonzero(reaches_zero & (owners == name))
            for name, settings in bound_model.free.items()
            if not (settings.start_range or settings.start_distribution)
        )
        return [places for places in groups if len(places)]

    def _unit_points(self, count: int, dimensions: int, random: np.random.Generator) -> Matrix:
        if self._settings.method == "random" or not dimensions:
            return random.random((count, dimensions))
        from scipy.stats import qmc

        engine = (qmc.Sobol if self._settings.method == "sobol" else qmc.Halton)(dimensions, rng=random)
        with warnings.catch_warnings(action="ignore"):  # about counts that are not a power of two
            return engine.random(int(count))

    def _listed(self, bound_model: BoundModel, guess: Vector) -> Matrix:
        rows = []
        for number, listed in enumerate(self._settings.guesses):
            with within("sweep", "starts", number):
                rows.append(complete_values(bound_model, listed, guess))
        if not rows and not np.isnan(guess).any():
            rows.append(guess)
        return np.array(rows, dtype=float).reshape(len(rows), len(guess))

    def _range(self, bound_model: BoundModel, guess: Vector) -> tuple[Vector, Vector, Mask]:
        ranges = []
        for place, name in enumerate(bound_model.owners):
            is_log = bool(bound_model.space.is_log[place])
            centre = float(guess[place])
            low, high = bound_model.free[name].start_range or (
                bound_model.space.lower[place],
                bound_model.space.upper[place],
            )
            assert low is not None and high is not None
            if bound_model.free[name].start_distribution:
                low = high = 1.0
            elif not math.isfinite(high - low) or (is_log and low == 0):
                if math.isnan(centre):
                    with bound_model.declaration.locating("parameters"):
                        raise InputError(
                            "there is nowhere to start. Give a guess, both bounds, or a start_range.", (name,)
                        )
                near, far = sorted((centre / SPREAD, centre * SPREAD)) if centre else self._about_zero(low, high)
                low, high = max(low, near), min(high, far)
                is_log = centre != 0
            ranges.append((low, high, is_log))
        lows, highs, logs = np.array(ranges, dtype=float).reshape(-1, 3).T
        return lows, highs, logs.astype(bool)

    def _about_zero(self, low: float, high: float) -> tuple[float, float]:
        """A guess of zero has no size. A bound may have one; if not, nothing but the unit is left."""
        sizes = [abs(bound) for bound in (low, high) if bound and math.isfinite(bound)]
        size = sizes[0] if sizes and self._settings.magnitudes == "mixed" else 1.0
        return -size, size


def _quantiles(distribution: Distribution, shares: Vector) -> Vector:
    from scipy import stats

    first, second = distribution.numbers
    family = {"normal": stats.norm, "laplace": stats.laplace, "uniform": stats.uniform}[distribution.family]
    values = family.ppf(shares, first, second - first if distribution.uniform else second)
    return np.exp(values / LOG_FACTORS[distribution.logarithm]) if distribution.logarithm else values


def complete_values(bound_model: BoundModel, given: Mapping[str, float], guess: Vector) -> Vector:
    """A value for each place: given under its own name or its parameter's, or else the guess."""
    values = guess.copy()
    for place, (name, owner) in enumerate(zip(bound_model.space.names, bound_model.owners)):
        values[place] = given.get(name, given.get(owner, guess[place]))
        if np.isnan(values[place]):
            raise InputError(f"there is no value for {name!r}. Give one here, or a guess under parameters.")
        with within(name if name in given else owner):
            bound_model.free[owner].check_value(values[place])
    return values
