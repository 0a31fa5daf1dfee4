"""Groups a case's converged fits into minima: those whose losses agree and that no barrier separates.

Only a few landmarks among the fits of equal loss are tested for barriers, each as far as possible from those before
it, and every other fit goes with its nearest landmark. So the time grows in proportion to the number of fits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.refit import Refitter
from fitsweep.arrays import EPSILON, Indices, Matrix, Vector

# Losses agree within this share of a loss unit, which is what a tenth of a standard error costs.
AGREEMENT = 0.01
# The search for further minima at one loss ends when this many landmarks in a row turn out to be in known ones.
QUIET_LANDMARKS = 8
NEIGHBOURS_TRIED = 3
MOST_BARRIER_TESTS = 600
# A fit is tested itself unless its landmark is at most this share of the way to another minimum's.
DOUBTFUL = 0.4
# Uneven, so that no symmetry of the model can put every stop on the floor of a valley.
STOPS = (0.11, 0.23, 0.37, 0.49, 0.62, 0.76, 0.88, 1.0)


@dataclass(frozen=True)
class Basin:
    """The fits that make up one minimum."""

    members: Indices  # rows of the ranking, best first
    resolved: bool  # False if too many minima came before it to look for barriers within it


class Yardstick(NamedTuple):
    """For each coordinate, near one point. Neither depends on the coordinate's origin."""

    same: Vector  # a difference below this is none
    spread: Callable[[], Vector]  # how far the loss lets it move; infinite along a valley


class Resolution(NamedTuple):
    """How finely losses and points can be told apart."""

    unit: Callable[[float], float]  # at a loss, the rise that one standard error costs
    error: float  # what is only numerical
    yardstick: Callable[[Vector], Yardstick]

    def slack(self, loss: float) -> float:
        return AGREEMENT * self.unit(loss) + 1e3 * EPSILON * abs(loss) + self.error


def find_basins(
    refitter: Refitter, points: Matrix, losses: Vector, resolution: Resolution, most_tests: int
) -> list[Basin]:
    """The points are scaled and sorted by loss. `most_tests` limits the tests for barriers."""
    barriers, basins, first = _Barriers(refitter, most_tests), [], 0
    while first < len(losses):
        slack = resolution.slack(losses[first])
        stop = max(int(np.searchsorted(losses, losses[first] + slack, side="right")), first + 1)
        groups, resolved = np.zeros(stop - first, dtype=np.int64), True
        if np.ptp(points[first:stop], axis=0).any():
            level = _Level(points[first:stop], resolution.yardstick(points[first]), refitter.problem.space.is_log)
            groups, resolved = barriers.separate(level, losses[first] + 2 * slack)
        basins += [Basin(first + np.flatnonzero(groups == group), resolved) for group in range(groups.max() + 1)]
        first = stop
    return sorted(basins, key=lambda basin: basin.members[0])


def group_without_model(losses: Vector, keys: Sequence[object], resolved: bool) -> list[Basin]:
    """Fits of the same key and about the same loss. The losses are sorted."""
    groups: list[list[int]] = []
    latest: dict[object, list[int]] = {}
    for row, (loss, key) in enumerate(zip(losses, keys)):
        if key not in latest or loss > losses[latest[key][0]] + 1e-5 * abs(loss):
            groups.append([])
            latest[key] = groups[-1]
        latest[key].append(row)
    return [Basin(np.array(rows), resolved) for rows in groups]


class _Level:
    """Fits of equal loss, and the distances between them."""

    def __init__(self, points: Matrix, yardstick: Yardstick, is_log: np.ndarray) -> None:
        # By columns, NumPy takes each row's largest difference many times faster.
        points = np.asfortranarray(points)
        self.points, self._is_log = points, is_log
        self.same = np.maximum(yardstick.same, 4 * EPSILON * np.abs(points).max(axis=0) + 1e-300)
        self.is_one_point = bool((np.ptp(points, axis=0) <= self.same).all())
        if self.is_one_point:
            return
        spread = np.maximum(yardstick.spread(), self.same)
        # A valley is often a power law, which logarithms straighten. Its whole length counts as one standard error.
        self._is_curved = ~is_log & (spread > np.ptp(points, axis=0))
        self._size = np.maximum(np.median(np.abs(points), axis=0), self.same)
        even = self.even(points)
        finest = np.abs(self.even(points[0] + self.same) - even[0])
        self.unit = np.maximum(np.where(self._is_curved, np.ptp(even, axis=0), spread), finest)
        self.unit = np.where(is_log, np.clip(np.ptp(even, axis=0), finest, self.unit), self.unit)
        self._places = (even - even[0]) / self.unit

    def even(self, points: Matrix) -> Matrix:
        return np.where(self._is_curved, np.arcsinh(points / self._size), points)

    def uneven(self, place: Vector) -> Vector:
        return np.where(self._is_curved, np.sinh(np.where(self._is_curved, place, 0.0)) * self._size, place)

    def distances(self, row: int, rows: Indices | slice = slice(None)) -> Vector:
        """Zero to a fit that is at the same point."""
        is_apart = (np.abs(self.points[rows] - self.points[row]) > self.same).any(axis=1)
        return np.abs(self._places[rows] - self._places[row]).max(axis=1) * is_apart


class _Landmarks:
    def __init__(self, level: _Level) -> None:
        self._level = level
        self.rows, self.groups = [0], np.zeros(1, dtype=np.int64)
        self.nearest, self.distance = np.zeros(len(level.points), dtype=np.int64), level.distances(0)
        self._doubtful = np.arange(len(level.points))

    def neighbours(self, row: int) -> list[int]:
        """The nearest landmark of each of the nearest groups."""
        distances = self._level.distances(row, np.array(self.rows))
        closest = {self.groups[known]: known for known in np.argsort(-distances)}
        return sorted(closest.values(), key=lambda known: distances[known])[:NEIGHBOURS_TRIED]

    def add(self, row: int, joined: Sequence[int]) -> None:
        group, distances = min(joined, default=len(self.groups)), self._level.distances(row)
        self.groups = np.append(np.where(np.isin(self.groups, joined), group, self.groups), group)
        self.nearest[distances < self.distance] = len(self.rows)
        self.rows.append(row)
        self.distance = np.minimum(self.distance, distances)

    def most_doubtful(self) -> int | None:
        """The fit that lies most nearly halfway between two groups, if any is in doubt."""
        rows = self._doubtful[self.distance[self._doubtful] > 0]
        to_other, own = np.full(len(rows), np.inf), self.groups[self.nearest[rows]]
        for landmark, group in zip(self.rows, self.groups):
            to_other = np.minimum(to_other, np.where(own == group, np.inf, self._level.distances(landmark, rows)))
        doubt = self.distance[rows] / to_other
        self._doubtful = rows[doubt > DOUBTFUL]
        return int(rows[np.argmax(doubt)]) if len(self._doubtful) else None


class _Barriers:
    def __init__(self, refitter: Refitter, most_tests: int) -> None:
        self._refitter, self._tests_left = refitter, most_tests

    def separate(self, level: _Level, ceiling: float) -> tuple[Indices, bool]:
        """A group number for each point, and whether the search was completed."""
        if level.is_one_point:
            return np.zeros(len(level.points), dtype=np.int64), True
        landmarks, quiet = _Landmarks(level), 0
        while landmarks.distance.any() and self._tests_left > 0 and not self._refitter.budget.is_spent:
            new = int(np.argmax(landmarks.distance)) if quiet < QUIET_LANDMARKS else landmarks.most_doubtful()
            if new is None:
                break
            joined = [
                landmarks.groups[known]
                for known in landmarks.neighbours(new)
                if self._are_connected(level, level.points[landmarks.rows[known]], level.points[new], ceiling)
            ]
            landmarks.add(new, joined)
            quiet = quiet + 1 if len(joined) == 1 else 0
        resolved = quiet >= QUIET_LANDMARKS or not landmarks.distance.any()
        return np.unique(landmarks.groups, return_inverse=True)[1][landmarks.nearest], bool(resolved)

    def _are_connected(self, level: _Level, here: Vector, target: Vector, ceiling: float) -> bool:
        """Walk one parameter at a time to the target, refitting the others, so as to follow a valley that curves."""
        self._tests_left -= 1
        held: list[int] = []
        while not self._is_straight_way(level, here, target, ceiling):
            origin, before = level.even(here), 0.0
            gap = level.even(target) - origin
            sizes = np.abs(gap) / level.unit
            sizes[held] = -1.0
            if len(held) == len(here):
                return True
            held.append(int(np.argmax(sizes)))
            for share in STOPS:
                ahead = level.even(here) + (share - before) * gap
                ahead[held] = (origin + share * gap)[held]
                refit = self._refitter.refit(level.uneven(ahead), held)
                if refit.loss > ceiling:
                    refit = self._refitter.refit(np.where(np.isin(np.arange(len(here)), held), refit.point, here), held)
                if refit.loss > ceiling:
                    return False
                here, before = refit.point, share
        return True

    def _is_straight_way(self, level: _Level, here: Vector, target: Vector, ceiling: float) -> bool:
        if (np.abs(target - here) <= level.same).all():
            return True
        return all(self._refitter.loss(here + share * (target - here)) <= ceiling for share in STOPS[:-1])
