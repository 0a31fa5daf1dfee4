"""A smooth problem with constraints, as the constrained estimators see it: scaled, and without what is frozen."""

import functools

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.objectives.constraints import Derivatives
from fitsweep.objectives.problem import Problem

# A variable that ends this near to a bound, in its own scale, is put on it.
ON_BOUND = 1e-9


def step_scale(problem: Problem, point: Vector) -> Vector:
    """What counts as a large change of each coordinate."""
    space = problem.space
    width = space.upper - space.lower
    own = np.where(point != 0, np.abs(point), 1.0)
    return np.where(
        space.is_log,
        1.0,
        np.where(np.isfinite(width) & (width < 1e4 * own) | (point == 0) & np.isfinite(width), width, own),
    )


def is_feasible(problem: Problem, point: Vector) -> bool:
    places = np.flatnonzero(~problem.frozen(point))
    slopes = problem.derivatives(point, places)
    return not slopes.status and not slopes.broken(step_scale(problem, point)[places]).any()


class ScaledProblem:
    """The variables are zero at the start. The loss and each constraint change by about 1 in a step of 1."""

    def __init__(self, problem: Problem, start: Vector) -> None:
        self.problem, self.start, self.places = problem, start, np.flatnonzero(~problem.frozen(start))
        self._scale = step_scale(problem, start)[self.places]
        self.lower, self.upper = ((limit - start)[self.places] / self._scale for limit in problem.space.limits)
        self._slopes = functools.lru_cache(maxsize=4)(self._evaluate)
        self.origin = np.zeros(len(self.places))
        first = self._slopes(self.origin.tobytes())
        self.status, self.units = first.status, first.units(self._scale)
        self.unit = max(abs(first.loss), 0.01 * np.abs(first.gradient * self._scale).max(initial=0.0)) or 1.0

    def point(self, variables: Vector) -> Vector:
        point, (lower, upper) = self.start.copy(), self.problem.space.limits
        inside = self.start[self.places] + self._scale * variables
        inside = np.where(variables >= self.upper, upper[self.places], inside)
        point[self.places] = np.where(variables <= self.lower, lower[self.places], inside)
        return point

    def tidied(self, variables: Vector) -> Vector:
        return self.point(
            np.where(
                variables < self.lower + ON_BOUND,
                self.lower,
                np.where(variables > self.upper - ON_BOUND, self.upper, variables),
            )
        )

    def at(self, variables: Vector) -> Derivatives:
        raw, scale = self._slopes(np.asarray(variables, dtype=float).tobytes()), self._scale
        jacobian = raw.jacobian * scale / self.units[:, None]
        return Derivatives(
            raw.status,
            raw.loss / self.unit,
            raw.gradient * scale / self.unit,
            raw.excess / self.units,
            jacobian,
            raw.sizes / self.units,
        )

    def _evaluate(self, variables: bytes) -> Derivatives:
        return self.problem.derivatives(self.point(np.frombuffer(variables)), self.places)
