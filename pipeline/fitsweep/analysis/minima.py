"""Groups a case's converged fits into minima: those whose losses agree and that no barrier separates.

Only a few landmarks among the fits of equal loss are tested for barriers, each as far as possible from those before
it, and every other fit goes with its nearest landmark. So the time grows in proportion to the number of fits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.refit import Refitter
from fitsweep.arrays import Indices, Matrix, Vector

# Losses agree within this share of a loss unit, which is what a tenth of a standard error costs.
AGREEMENT = 0.01
SAME_POINT = 1e-3
# The search for further minima at one loss ends when this many landmarks in a row turn out to be in known ones.
QUIET_LANDMARKS = 8
NEIGHBOURS_TRIED = 3
MOST_BARRIER_TESTS = 600
# Uneven, so that no symmetry of the model can put every stop on the floor of a valley.
_STOPS = (0.11, 0.23, 0.37, 0.49, 0.62, 0.76, 0.88, 1.0)


@dataclass(frozen=True)
class Basin:
    """The fits that make up one minimum."""

    members: Indices  # rows of the ranking, best first
    resolved: bool  # False if too many minima came before it to look for barriers within it


class LossResolution(NamedTuple):
    """How finely losses can be told apart."""

    unit: Callable[[float], float]  # at a loss, the rise that one standard error costs
    error: float  # what is only numerical


def find_basins(
    refitter: Refitter, points: Matrix, losses: Vector, resolution: LossResolution, most_tests: int
) -> list[Basin]:
    """The points are scaled and sorted by loss. `most_tests` limits the tests for barriers."""
    barriers, basins, first = _Barriers(refitter, most_tests), [], 0
    while first < len(losses):
        slack = AGREEMENT * resolution.unit(losses[first]) + 1e-9 * abs(losses[first]) + resolution.error
        stop = max(int(np.searchsorted(losses, losses[first] + slack, side="right")), first + 1)
        groups, resolved = barriers.separate(points[first:stop], losses[first] + 2 * slack)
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


class _Barriers:
    def __init__(self, refitter: Refitter, most_tests: int) -> None:
        self._refitter, self._problem = refitter, refitter.problem
        self._tests_left = most_tests

    def separate(self, points: Matrix, ceiling: float) -> tuple[Indices, bool]:
        """A group number for each point, and whether the search was completed."""
        nearest = np.zeros(len(points), dtype=np.int64)
        if len(points) == 1 or not points.shape[1]:
            return nearest, True
        self._size = np.maximum(np.median(np.abs(points), axis=0), 1e-9 * np.abs(points).max(axis=0) + 1e-300)
        places = self._even(points)
        landmarks, groups, quiet = [0], np.zeros(1, dtype=np.int64), 0
        distance = np.abs(places - places[0]).max(axis=1)
        while (
            quiet < QUIET_LANDMARKS
            and distance.max() > SAME_POINT
            and self._tests_left > 0
            and self._refitter.has_budget
        ):
            new = int(np.argmax(distance))
            from_new = np.abs(places - places[new]).max(axis=1)
            closest = {groups[known]: known for known in np.argsort(-from_new[landmarks])}
            neighbours = sorted(closest.values(), key=lambda known: from_new[landmarks[known]])[:NEIGHBOURS_TRIED]
            joined = [
                groups[known] for known in neighbours if self._connected(points[landmarks[known]], points[new], ceiling)
            ]
            group = min(joined, default=len(groups))
            groups = np.append(np.where(np.isin(groups, joined), group, groups), group)
            nearest[from_new < distance] = len(landmarks)
            landmarks.append(new)
            distance, quiet = np.minimum(distance, from_new), quiet + 1 if len(joined) == 1 else 0
        resolved = quiet >= QUIET_LANDMARKS or distance.max() <= SAME_POINT
        return np.unique(groups, return_inverse=True)[1][nearest], bool(resolved)

    def _even(self, points: Matrix) -> Matrix:
        """Coordinates in which distance is about relative change, whatever the units."""
        return np.where(self._problem.space.is_log, points, np.arcsinh(points / self._size))

    def _uneven(self, place: Vector) -> Vector:
        return np.where(
            self._problem.space.is_log, place, np.sinh(np.where(self._problem.space.is_log, 0, place)) * self._size
        )

    def _connected(self, here: Vector, target: Vector, ceiling: float) -> bool:
        """Walk one parameter at a time to the target, refitting the others, so as to follow a valley that curves."""
        self._tests_left -= 1
        if all(self._refitter.loss(here + share * (target - here)) <= ceiling for share in _STOPS[:-1]):
            return True
        held: list[int] = []
        goal = self._even(target)
        while np.abs(gap := goal - self._even(here)).max() > SAME_POINT and len(held) < len(here):
            held.append(int(np.argmax(np.abs(gap))))
            origin, before = self._even(here), 0.0
            for share in _STOPS:
                ahead = self._even(here) + (share - before) * gap
                ahead[held] = (origin + share * gap)[held]
                refit = self._refitter.refit(self._uneven(ahead), held)
                if refit.loss > ceiling:
                    refit = self._refitter.refit(np.where(np.isin(np.arange(len(here)), held), refit.point, here), held)
                if refit.loss > ceiling:
                    return False
                here, before = refit.point, share
        return True
