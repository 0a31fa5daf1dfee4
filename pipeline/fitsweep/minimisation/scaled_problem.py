"""A smooth problem with constraints, as the constrained estimators see it: scaled, and without what is frozen."""

import functools

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.minimisation.lengths import step_scale
from fitsweep.objectives.constraints import Derivatives
from fitsweep.objectives.problem import Problem

# A variable that ends this near to a bound, in its own scale, is put on it.
ON_BOUND = 1e-9


def is_feasible(problem: Problem, point: Vector) -> bool:
    places = np.flatnonzero(~problem.frozen(point))
    derivatives = problem.derivatives(point, places)
    return not derivatives.status and not derivatives.broken(step_scale(problem, point)[places]).any()


class ScaledProblem:
    """The variables are zero at the start. The loss and each constraint change by about 1 in a step of 1."""

    def __init__(self, problem: Problem, start: Vector) -> None:
        self.problem = problem
        self.start = start
        self.places = np.flatnonzero(~problem.frozen(start))
        self.origin = np.zeros(len(self.places))
        self._step_scale = step_scale(problem, start)[self.places]
        self.lower, self.upper = ((limit - start)[self.places] / self._step_scale for limit in problem.space.limits)

        self._unscaled = functools.lru_cache(maxsize=4)(self._evaluate)
        first = self._unscaled(self.origin.tobytes())
        self.status = first.status
        self.constraint_units = first.units(self._step_scale)
        steepest = np.abs(first.gradient * self._step_scale).max(initial=0.0)
        self.loss_unit = max(abs(first.loss), 0.01 * steepest) or 1.0

    def point(self, variables: Vector) -> Vector:
        lower, upper = self.problem.space.limits
        inside = self.start[self.places] + self._step_scale * variables
        inside = np.where(variables >= self.upper, upper[self.places], inside)
        point = self.start.copy()
        point[self.places] = np.where(variables <= self.lower, lower[self.places], inside)
        return point

    def snapped_point(self, variables: Vector) -> Vector:
        """The point, with each variable that is all but on a bound put on it."""
        snapped = np.where(variables > self.upper - ON_BOUND, self.upper, variables)
        return self.point(np.where(variables < self.lower + ON_BOUND, self.lower, snapped))

    def derivatives(self, variables: Vector) -> Derivatives:
        raw = self._unscaled(np.asarray(variables, dtype=float).tobytes())
        return Derivatives(
            raw.status,
            raw.loss / self.loss_unit,
            raw.gradient * self._step_scale / self.loss_unit,
            raw.excess / self.constraint_units,
            raw.jacobian * self._step_scale / self.constraint_units[:, None],
            raw.sizes / self.constraint_units,
        )

    def unscaled_loss(self, variables: Vector) -> float:
        return self.derivatives(variables).loss * self.loss_unit

    def _evaluate(self, variables: bytes) -> Derivatives:
        return self.problem.derivatives(self.point(np.frombuffer(variables)), self.places)
