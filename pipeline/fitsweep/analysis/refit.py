"""Fits again with some parameters held: the tool behind barriers, limits and profiles."""

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.estimators.registry import DEFAULT_ESTIMATOR, DEFAULT_UNDER_CONSTRAINTS, parse_estimator
from fitsweep.minimisation.monitor import new_monitor
from fitsweep.minimisation.scaled_problem import is_feasible
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.problem import Problem
from fitsweep.status import Status

# An evaluation that a method written in Python asks for counts as this many.
PYTHON_METHOD_COST = 10
# Refits start close to their minimum, where a coarse approach would only lose digits.
_NEARBY = {**DEFAULT_ESTIMATOR, "coarse_rtol": 0}
# After these, no step would lower the loss.
_FINISHED = (Status.CONVERGED, Status.PLATEAU, Status.STALLED)


@dataclass
class Budget:
    """Evaluations, rather than seconds, so that findings are the same on any machine."""

    left: float = math.inf

    @property
    def is_spent(self) -> bool:
        return self.left <= 0


class Refit(NamedTuple):
    point: Vector
    loss: float  # infinite where the model fails
    converged: bool


class Refitter:
    """`twin` is the same problem with a space of its own, whose limits get closed on the held values."""

    def __init__(
        self,
        problem: Problem,
        twin: Problem,
        estimator: Mapping[str, Any],
        max_iterations: int = 200,
        budget: Budget | None = None,
    ) -> None:
        self.problem, self._twin, self.budget = problem, twin, budget or Budget()
        monitor = new_monitor(len(problem.space), max_iterations, 0)
        # Many cases need no refit at all.
        self._get_search = functools.cache(lambda: parse_estimator(estimator).search(twin, monitor))
        self._max_iterations = max_iterations
        self._cost = 1 if problem.is_smooth and not problem.is_constrained else PYTHON_METHOD_COST

    @classmethod
    def of_fit(cls, problem: FitProblem, max_iterations: int = 200) -> "Refitter":
        twin = FitProblem(problem.setup, replace(problem.space), problem.objective)
        return cls(problem, twin, refit_estimator(problem), max_iterations)

    def limited(self, budget: Budget, max_iterations: int) -> "Refitter":
        """One that shares this one's search, which takes longer to set up than a few refits do."""
        other = copy.copy(self)
        other.budget, other._max_iterations = budget, max_iterations
        return other

    def loss(self, point: Vector) -> float:
        """Infinite where a constraint is broken."""
        self.budget.left -= 1
        return self.problem.loss(point) if self._is_feasible(point) else math.inf

    def refit(self, point: Vector, held: Sequence[int] = ()) -> Refit:
        search = self._get_search()
        (lower, upper), monitor, places = self._twin.space.limits, search.monitor, list(held)
        lower[:], upper[:] = self.problem.space.limits
        point = np.minimum(np.maximum(point, lower), upper)
        lower[places] = upper[places] = point[places]
        monitor.max_iterations = self._max_iterations
        monitor.begin(math.inf)
        before = self._twin.evaluations
        status = search.run(point, None)
        self.budget.left -= self._cost * max(self._twin.evaluations - before, 1)
        is_usable = math.isfinite(monitor.loss) and self._is_feasible(monitor.point)
        return Refit(monitor.point.copy(), monitor.loss if is_usable else math.inf, status in _FINISHED)

    def _is_feasible(self, point: Vector) -> bool:
        return not self.problem.is_constrained or is_feasible(self.problem, point)


def refit_estimator(problem: Problem) -> Mapping[str, Any]:
    return DEFAULT_UNDER_CONSTRAINTS if problem.is_constrained else _NEARBY


def loss_unit(problem: FitProblem, loss: float) -> float:
    """How much the loss rises when a parameter moves by one standard error."""
    if problem.objective.is_sum_of_squares and problem.objective.knows_scale(problem.setup.observations):
        return 1.0
    return problem.objective.statistics.unit(loss, len(problem.setup.observations) - len(problem.space))
