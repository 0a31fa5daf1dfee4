"""What a plan decides: each plant's removal, each release, and the share of a source's flow that takes each route.

Whatever a polluter does not route goes to its own plant, and whatever a plant does not route to its own section.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.config.river import RiverSettings
from fitsweep.errors import InputError
from fitsweep.kinds.river.basin import Basin
from fitsweep.objectives.space import Space

POLLUTER_TO_PLANT, POLLUTER_TO_RIVER, PLANT_TO_RIVER = range(3)
MOST_ROUTES = 20_000


class Route(NamedTuple):
    kind: int
    source: int  # a polluter, or its plant
    target: int  # a plant, or a section
    miles: float


class Decisions:
    """In `space` the removals come first, then the releases, then the routes."""

    def __init__(self, basin: Basin, settings: RiverSettings) -> None:
        self._basin = basin
        sites = basin.sites.tolist()
        releases = settings.augmentation
        for number, release in enumerate(releases):
            if release.section > basin.count or release.section in [other.section for other in releases[:number]]:
                message = f"this must be a section from 1 to {basin.count}, with no other reservoir."
                raise InputError(message, ("river", "augmentation", number, "section"))
        longest = np.inf if settings.longest_pipe is None else settings.longest_pipe
        routes = [route for source in range(len(sites)) for route in self._routes(source) if route.miles <= longest]
        if len(routes) > MOST_ROUTES:
            raise InputError(
                f"there are {len(routes):,} possible routes, and the limit is {MOST_ROUTES:,}. Set longest_pipe.",
                ("river",),
            )
        self.kind = np.array([route.kind for route in routes])
        self.source = np.array([route.source for route in routes])
        self.target = np.array([route.target for route in routes])
        self.miles = np.array([route.miles for route in routes])
        # Routes in one group share out one flow.
        self.group = np.where(self.kind == PLANT_TO_RIVER, len(sites) + self.source, self.source)
        self.first_route = len(sites) + len(releases)
        names = [f"removal_{site + 1}" for site in sites]
        names += [f"augmentation_{release.section}" for release in releases]
        names += map(self._name, routes)
        lower = np.r_[np.full(len(sites), settings.existing_removal), np.zeros(len(releases) + len(routes))]
        upper = np.r_[np.ones(len(sites)), [release.most_flow for release in releases], np.ones(len(routes))]
        self.space = Space(tuple(names), lower, upper, np.zeros(len(names), dtype=bool))
        self.is_route = np.arange(len(names)) >= self.first_route
        self.is_pipe = np.r_[np.zeros(self.first_route, dtype=bool), self.miles > 0]

    def opened(self, plan: Vector, place: int, share: float) -> Vector:
        """The plan with this share sent along a route, which the source's other routes give up in proportion."""
        changed = plan.copy()
        changed[self.first_route :][self.group == self.group[place - self.first_route]] *= 1 - share
        changed[place] += share
        return changed

    def relaid(self, plan: Vector) -> Iterator[Vector]:
        """The plan with one pipe replaced by another from the same site, to the same section or a neighbouring one."""
        pipes = self.miles > 0
        sections = self.target.copy()
        sections[self.kind == POLLUTER_TO_PLANT] = self._basin.sites[self.target[self.kind == POLLUTER_TO_PLANT]]
        shares = plan[self.first_route :]
        for route in np.flatnonzero(pipes & (shares > 0)).tolist():
            gap = np.abs(sections - sections[route])
            without = plan.copy()
            without[self.first_route + route] = 0.0
            is_near = (gap == 0) | (gap == 1) & (self.kind == self.kind[route])
            for other in np.flatnonzero(pipes & is_near & (self.source == self.source[route]) & (shares == 0)).tolist():
                yield self.opened(without, self.first_route + other, shares[route])

    def without_idle_routes(self, plan: Vector) -> Vector:
        """Bypassing a plant that removes no more than already exists, and has no pipe, changes nothing."""
        count = len(self._basin.sites)
        shares = plan[self.first_route :]
        has_pipe = np.bincount(self.source, shares * (self.kind == PLANT_TO_RIVER), count) > 0
        is_idle = (plan[:count] <= self.space.lower[:count]) & ~has_pipe
        return np.r_[plan[: self.first_route], np.where((self.miles == 0) & is_idle[self.source], 0.0, shares)]

    def random_patterns(self, base: Vector, count: int, seed: int) -> Matrix:
        """A few pipes each, mostly short ones from heavy polluters. Each depends on its number and the seed."""
        patterns = np.tile(base, (count, 1))
        pipes = np.flatnonzero(self.is_pipe)
        if not len(pipes):
            return patterns
        routes = pipes - self.first_route
        miles = self.miles[routes]
        loads = (self._basin.polluter_flow * self._basin.raw_bod + 1e-9)[self.source[routes]]
        weights = loads / (np.median(miles) / 4 + miles) ** 2
        for number in range(count):
            random = np.random.default_rng([seed, number])
            size = min(int(random.integers(1, 5)), len(pipes))
            for place in random.choice(pipes, size, replace=False, p=weights / weights.sum()):
                patterns[number] = self.opened(patterns[number], place, random.choice([1.0, random.uniform(0.2, 0.9)]))
        return patterns

    def _routes(self, source: int) -> list[Route]:
        basin, site = self._basin, self._basin.sites[source]
        plants = [
            Route(POLLUTER_TO_PLANT, source, plant, basin.distance(site, other))
            for plant, other in enumerate(basin.sites)
            if plant != source
        ]
        outfalls = [
            (section, basin.distance(site, section))
            for section in range(basin.count)
            if section == site or not basin.is_tributary[section]
        ]
        treated = [Route(PLANT_TO_RIVER, source, *outfall) for outfall in outfalls if outfall[0] != site]
        return [*plants, *(Route(POLLUTER_TO_RIVER, source, *outfall) for outfall in outfalls), *treated]

    def _name(self, route: Route) -> str:
        sites = self._basin.sites + 1
        target = f"plant_{sites[route.target]}" if route.kind == POLLUTER_TO_PLANT else f"river_{route.target + 1}"
        return f"{'plant' if route.kind == PLANT_TO_RIVER else 'polluter'}_{sites[route.source]}_to_{target}"
