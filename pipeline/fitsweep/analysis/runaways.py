"""Finds parameters that run off: the loss rises when they move one way, and keeps falling the other way.

Each is held at ever larger and smaller multiples of its estimate, and the others are refitted.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.refit import Refitter, loss_unit
from fitsweep.arrays import Vector

MOST_PROBED = 12
CONFINING_STEPS, CLEARLY_WORSE = 4, 4.0
# Parameters move together when the logarithm of one follows the other's by a factor in this range.
COUPLED = (0.25, 4.0)
_DECADES = (0.5, 1, 2, 4, 8, 16, 32, 64, 128)
# Growth that has not raised the loss by now is taken never to, since models lose their digits further out.
_DECADES_OF_GROWTH = 2

# What the loss does on one side. BLOCKED: it rises only because a companion has met its bound.
LEVEL, RISES, BLOCKED = range(3)


class Runaway(NamedTuple):
    grows: bool
    company: tuple[int, ...]


class Probe:
    def __init__(self, linear: Linearisation, refitter: Refitter) -> None:
        self._linear, self._refitter, self._space = linear, refitter, linear.problem.space
        self._unit = loss_unit(linear.problem, linear.loss)
        self._measurable = 1e-4 * self._unit + 100 * linear.loss_error
        self.equally_good: list[Vector] = []
        self.flat: set[int] = set()

    def runaways(self, loose: Sequence[int]) -> dict[int, Runaway]:
        trends = {place: self._first_trend(place) for place in loose}
        sides = {
            place: [self._follow(place, sign, trend) for sign in (-1, 1)]
            for place, trend in trends.items()
            if self._refitter.has_budget
        }
        self.flat = {place for place, ends in sides.items() if RISES not in ends}
        leaders = [place for place, ends in sides.items() if set(ends) == {RISES, LEVEL}]
        followers = [
            place
            for place, ends in sides.items()
            if set(ends) == {RISES, BLOCKED} and _are_coupled(trends[place])[leaders].any()
        ]
        grows = {place: sides[place][0] == RISES for place in sorted((*leaders, *followers))}
        running = {}
        for place in grows:
            company = tuple(other for other in grows if other != place and _are_coupled(trends[place])[other])
            # A parameter that shrinks on its own is just heading for zero.
            if grows[place] or company:
                running[place] = Runaway(grows[place], company)
        return running

    def is_confined(self, place: int) -> bool:
        """Whether refits at a tenth and at ten times the estimate are clearly worse."""
        linear, space, trend = self._linear, self._space, self._first_trend(place)
        if (
            place in self.flat
            or not self._refitter.has_budget
            or not all(space.lower[place] < factor * linear.values[place] < space.upper[place] for factor in (0.1, 10))
        ):
            return False
        for sign in (-1, 1):
            values = linear.values
            for _ in range(CONFINING_STEPS):
                starts = (
                    values * 10 ** (sign / CONFINING_STEPS * path) for path in (trend, np.arange(len(space)) == place)
                )
                refit = min(
                    (self._refitter.refit(space.to_point(start), [place]) for start in starts),
                    key=lambda refit: refit.loss,
                )
                values = space.to_values(refit.point)
                if refit.loss > linear.loss + CLEARLY_WORSE * self._unit:
                    break
            else:
                return False
            if not refit.converged or (linear.on_bounds(refit.point) & ~linear.at_bound & _are_coupled(trend)).any():
                return False
        return True

    def _follow(self, place: int, sign: int, trend: Vector) -> int:
        linear, space = self._linear, self._space
        values, is_held = linear.values, np.arange(len(space)) == place
        for decades in _DECADES:
            target = np.clip(linear.values[place] * 10.0 ** (sign * decades), space.lower[place], space.upper[place])
            moved = math.log10(abs(target / values[place]))
            if abs(moved) < 1e-3 or sign * decades > _DECADES_OF_GROWTH:
                return LEVEL
            for ahead in (values * 10.0 ** np.clip(moved * trend, -100, 100), values):
                refit = self._refitter.refit(space.to_point(np.where(is_held, target, ahead)), [place])
                if refit.loss <= linear.loss + 0.1 * self._unit + self._measurable:
                    self.equally_good.append(space.to_values(refit.point))
                    break
            if refit.loss > linear.loss + self._measurable:
                return BLOCKED if (linear.on_bounds(refit.point) & _are_coupled(trend) & ~is_held).any() else RISES
            reached = space.to_values(refit.point)
            trend, values = np.nan_to_num(np.log10(np.abs(reached / values)) / moved, posinf=0, neginf=0), reached
        return LEVEL

    def _first_trend(self, place: int) -> Vector:
        """How the others' logarithms follow this one's, to first order. One that hardly matters does not follow."""
        logs = self._linear.design * self._linear.values
        effects = np.linalg.norm(logs, axis=0)
        others = (np.arange(len(effects)) != place) & (effects > 1e-3 * effects[place])
        trend = (np.arange(len(effects)) == place).astype(float)
        trend[others] = np.linalg.lstsq(logs[:, others], -logs[:, place], rcond=1e-7)[0]
        return np.where(np.abs(trend) < COUPLED[1], trend, 0.0)


def groups_running_off(running: Mapping[int, Runaway]) -> list[list[int]]:
    """The parameters that run off, in groups that keep one another company."""
    groups: list[set[int]] = []
    for place, runaway in running.items():
        linked = {place, *runaway.company}
        apart = [group for group in groups if not group & linked]
        groups = [*apart, linked.union(*(group for group in groups if group & linked))]
    return [sorted(group) for group in groups]


def _are_coupled(trend: Vector) -> np.ndarray:
    return (np.abs(trend) > COUPLED[0]) & (np.abs(trend) < COUPLED[1])
