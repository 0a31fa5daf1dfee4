"""Fits again with some parameters held: the tool behind barriers, runaways and profiles."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.estimators.registry import DEFAULT_ESTIMATOR, DEFAULT_UNDER_CONSTRAINTS, parse_estimator
from fitsweep.minimisation.monitor import new_monitor
from fitsweep.minimisation.scaled_problem import is_feasible
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.status import Status

# A goal has no noise to measure differences by, so this share of it stands in.
GOAL_UNIT = 1e-3
# An evaluation costs more with each parameter, so this many are shared among them.
EVALUATIONS, LEAST_EVALUATIONS = 30_000, 400
# Refits start close to their minimum, where a coarse approach would only lose digits.
_NEARBY = {**DEFAULT_ESTIMATOR, "coarse_rtol": 0}


class Refit(NamedTuple):
    point: Vector
    loss: float  # infinite where the model fails
    converged: bool


class Refitter:
    def __init__(self, problem: FitProblem, max_iterations: int = 200) -> None:
        self.problem = problem
        # A space of its own, whose limits can be closed on the held values.
        self._own = FitProblem(problem.setup, replace(problem.space), problem.objective)
        monitor = new_monitor(len(problem.space), max_iterations, 0)
        self.is_plain = problem.objective.is_fit and not problem.is_constrained
        self._search = parse_estimator(_NEARBY if self.is_plain else DEFAULT_UNDER_CONSTRAINTS).search(
            self._own, monitor
        )

    @property
    def has_budget(self) -> bool:
        """For searches that could go on and on. It counts evaluations, to be the same on any machine."""
        return self._own.evaluation.count < max(EVALUATIONS // max(len(self.problem.space), 1), LEAST_EVALUATIONS)

    def loss(self, point: Vector) -> float:
        """Infinite where a constraint is broken."""
        return self.problem.loss(point) if self.is_plain or is_feasible(self.problem, point) else math.inf

    def refit(self, point: Vector, held: Sequence[int] = ()) -> Refit:
        (lower, upper), monitor, places = self._own.space.limits, self._search.monitor, list(held)
        lower[:], upper[:] = self.problem.space.limits
        point = np.clip(point, lower, upper)
        lower[places] = upper[places] = point[places]
        monitor.begin(math.inf)
        status = self._search.run(point, None)
        is_usable = math.isfinite(monitor.loss) and (self.is_plain or is_feasible(self.problem, monitor.point))
        loss = monitor.loss if is_usable else math.inf
        return Refit(monitor.point.copy(), loss, status in (Status.CONVERGED, Status.PLATEAU))


def loss_unit(problem: FitProblem, loss: float) -> float:
    """How much the loss rises when a parameter moves by one standard error."""
    if not problem.objective.is_fit:
        return GOAL_UNIT * abs(loss)
    objective, count = problem.objective, len(problem.setup.observations)
    if objective.is_likelihood:
        return 0.5
    return loss / max(count - len(problem.space), 1)
