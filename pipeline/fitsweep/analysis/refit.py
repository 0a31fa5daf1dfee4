"""Fits again with some parameters held: the tool behind barriers, runaways and profiles."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.estimators.registry import DEFAULT_ESTIMATOR, DEFAULT_UNDER_CONSTRAINTS, parse_estimator
from fitsweep.minimisation.monitor import new_monitor
from fitsweep.minimisation.scaled_problem import is_feasible
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.problem import Problem
from fitsweep.status import Status

# An evaluation costs more with each parameter, so this many are shared among them.
EVALUATIONS, LEAST_EVALUATIONS = 30_000, 400
# Refits start close to their minimum, where a coarse approach would only lose digits.
_NEARBY = {**DEFAULT_ESTIMATOR, "coarse_rtol": 0}


class Refit(NamedTuple):
    point: Vector
    loss: float  # infinite where the model fails
    converged: bool


class Refitter:
    """`twin` is the same problem with a space of its own, whose limits get closed on the held values."""

    def __init__(
        self, problem: Problem, twin: Problem, estimator: Mapping[str, Any], max_iterations: int = 200
    ) -> None:
        self.problem, self._twin = problem, twin
        self._search = parse_estimator(estimator).search(twin, new_monitor(len(problem.space), max_iterations, 0))

    @classmethod
    def of_fit(cls, problem: FitProblem, max_iterations: int = 200) -> "Refitter":
        twin = FitProblem(problem.setup, replace(problem.space), problem.objective)
        return cls(problem, twin, DEFAULT_UNDER_CONSTRAINTS if problem.is_constrained else _NEARBY, max_iterations)

    @property
    def has_budget(self) -> bool:
        """For searches that could go on and on. It counts evaluations, to be the same on any machine."""
        return self._twin.evaluations < max(EVALUATIONS // max(len(self.problem.space), 1), LEAST_EVALUATIONS)

    def loss(self, point: Vector) -> float:
        """Infinite where a constraint is broken."""
        return self.problem.loss(point) if self._is_feasible(point) else math.inf

    def refit(self, point: Vector, held: Sequence[int] = ()) -> Refit:
        (lower, upper), monitor, places = self._twin.space.limits, self._search.monitor, list(held)
        lower[:], upper[:] = self.problem.space.limits
        point = np.clip(point, lower, upper)
        lower[places] = upper[places] = point[places]
        monitor.begin(math.inf)
        status = self._search.run(point, None)
        is_usable = math.isfinite(monitor.loss) and self._is_feasible(monitor.point)
        loss = monitor.loss if is_usable else math.inf
        return Refit(monitor.point.copy(), loss, status in (Status.CONVERGED, Status.PLATEAU))

    def _is_feasible(self, point: Vector) -> bool:
        return not self.problem.is_constrained or is_feasible(self.problem, point)


def loss_unit(problem: FitProblem, loss: float) -> float:
    """How much the loss rises when a parameter moves by one standard error."""
    if problem.objective.is_sum_of_squares and problem.objective.knows_scale(problem.setup.observations):
        return 1.0
    return problem.objective.statistics.unit(loss, len(problem.setup.observations) - len(problem.space))
