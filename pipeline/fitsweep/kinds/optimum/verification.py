"""Whether a goal's value is the model's or the integrator's."""

from dataclasses import replace

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.config.solver import SolverSettings
from fitsweep.kinds.optimum.problem import GoalProblem
from fitsweep.objectives.verification import Verifier

# A goal has no noise to measure a change by, so this share of it counts as visible.
VISIBLE_SHARE = 1e-5
NEARBY = 0.1


class GoalVerifier(Verifier[GoalProblem]):
    def __init__(self, problem: GoalProblem) -> None:
        super().__init__(problem, problem.setup.solver, bool(problem.setup.model.states))
        self._problem = problem

    def _twin(self, solver: SolverSettings, derivatives: bool) -> GoalProblem:
        problem = self._problem
        return GoalProblem(replace(problem.setup, solver=solver), problem.space, ())

    def _visible_change(self, loss: float) -> float:
        return VISIBLE_SHARE * abs(loss)

    def _is_negligible(self, point: Vector, level: int, check: int) -> bool:
        """A goal near zero is measured by how much it varies nearby."""
        problem, space = self._at(check), self._problem.space
        steps = np.diag(NEARBY * np.where(space.is_log, 1.0, np.maximum(np.abs(point), problem.setup.typical)))
        neighbours = np.clip(point + np.vstack([steps, -steps]), *space.limits)
        loss = problem.loss(point)
        changes = np.abs([problem.loss(neighbour) - loss for neighbour in neighbours])
        variation = changes[np.isfinite(changes)].max(initial=0.0)
        return abs(self._at(level).loss(point) - loss) <= self._visible_change(variation)
