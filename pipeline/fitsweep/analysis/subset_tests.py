"""Tests between subsets of the data, which allow for the values that they share. These run the model."""

import functools
import math

import numpy as np

from fitsweep.analysis.case_selection import case_at
from fitsweep.analysis.influence import experiment_influences
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.refit import Refitter
from fitsweep.analysis.solutions import Point
from fitsweep.arrays import Mask
from fitsweep.findings.base import Coords
from fitsweep.findings.sweep import Influence
from fitsweep.study.fit_study import FitStudy


class SubsetTests:
    def __init__(self, study: FitStudy) -> None:
        self._study = study
        self._linearised = functools.lru_cache(64)(self._linearise)

    def overlap(self, first: str, second: str) -> bool:
        return bool((self._entries(first) & self._entries(second)).any())

    def error_of_difference(self, name: str, first: tuple[Coords, Point], second: tuple[Coords, Point]) -> float:
        """Of a parameter's estimates from two subsets. A value in both moves both, and so largely cancels."""
        pulls, variances = np.zeros((2, len(self._study.observations))), np.zeros(len(self._study.observations))
        for pull, (coords, point) in zip(pulls, (first, second)):
            linear = self._linearised(tuple(coords.items()), tuple(point.items()))
            entries, count = self._entries(str(coords["subset"])), len(linear.observed)
            free = np.flatnonzero(~linear.at_bound).tolist()
            if (place := linear.problem.space.names.index(name)) not in free:
                return math.nan
            pull[entries] = linear.design[:count, free] @ linear.inside.inverse[free.index(place)]
            variances[entries] = np.fmax(variances[entries], linear.row_variances[:count])
        return math.sqrt((pulls[0] - pulls[1]) ** 2 @ variances)

    def influence(self, coords: Coords, start: Point) -> tuple[dict[str, float], list[Influence]]:
        """The estimates from all the data, and each experiment tested against the others."""
        with np.errstate(all="ignore"):
            linear = self._fit_to_all(coords, start)
            estimates = dict(zip(linear.problem.space.names, linear.values.tolist()))
            return estimates, experiment_influences(linear, self._study.dataset.labels)

    def _entries(self, subset: str) -> Mask:
        return self._study.subsets[subset].entries(self._study.observations)

    def _linearise(self, coords: tuple, point: tuple) -> Linearisation:
        problem, named = self._study.case(case_at(self._study.plan, dict(coords))).problem, dict(point)
        with np.errstate(all="ignore"):
            return Linearisation(
                problem, np.array([named[name] for name in problem.space.names]), self._study.config.statistics
            )

    @functools.cached_property
    def _whole_study(self) -> FitStudy:
        config = self._study.config
        sweep = config.sweep.model_copy(update={"subsets": ()})
        return FitStudy(config.model_copy(update={"sweep": sweep}), self._study.tables)

    def _fit_to_all(self, coords: Coords, start: Point) -> Linearisation:
        study = self._whole_study
        problem = study.case(case_at(study.plan, coords)).problem
        values = np.array([start.get(name, math.nan) for name in problem.space.names])
        refit = Refitter.of_fit(problem).refit(problem.space.to_point(values))
        return Linearisation(problem, problem.space.to_values(refit.point), study.config.statistics)
