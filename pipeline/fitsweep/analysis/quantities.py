"""What can be profiled: a parameter, which is held, or a function of the parameters, which a penalty keeps in place.

Wherever the penalised loss is least, the loss is the least that the function's value there allows. So the penalty need
not hit its target exactly (Kreutz, Raue and Timmer, 2012).
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.refit import Refitter, refit_estimator
from fitsweep.arrays import EPSILON, Matrix, Vector
from fitsweep.native import python_callback
from fitsweep.objectives.evaluation import Evaluation
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.space import LOG_LIMIT, Space
from fitsweep.status import OK, Status

# A miss of this share of the step costs as much as the whole rise to the threshold.
PENALTY_WIDTH = 0.05

# From the parameters in the user's units, a value and its derivatives.
Function = Callable[[Vector], tuple[float, Vector]]


class Visit(NamedTuple):
    """A point of a profile. `at` is the quantity's coordinate there: its logarithm, if it is on a log scale."""

    at: float
    point: Vector
    loss: float
    converged: bool


class Move(NamedTuple):
    """Of a quantity's coordinate. `step` is how far the target is from the last point of the profile."""

    target: float
    step: float
    rise: float  # of the loss, from its minimum to the threshold


class Quantity(ABC):
    name: str
    is_log: bool
    limits: tuple[float, float]  # of its coordinate
    place: int | None = None  # if it is a parameter

    @abstractmethod
    def evaluate(self, values: Vector) -> tuple[float, Vector]:
        """Its value and its derivatives, all in the user's units."""

    @abstractmethod
    def coordinates(self, points: Matrix) -> Vector: ...

    @abstractmethod
    def value_at(self, coordinate: float) -> float: ...

    @abstractmethod
    def refit(self, start: Vector, move: Move) -> Visit: ...

    def coordinate_of(self, value: float) -> float:
        """Minus infinity for a value that a log scale does not reach."""
        if not self.is_log:
            return value
        return math.log(value) if value > 0 else -math.inf


class Parameter(Quantity):
    place: int

    def __init__(self, refitter: Refitter, place: int) -> None:
        self._refitter, self._space, self.place = refitter, refitter.problem.space, place
        self.name, self.is_log = self._space.names[place], bool(self._space.is_log[place])
        self.limits = float(self._space.limits[0][place]), float(self._space.limits[1][place])

    def evaluate(self, values: Vector) -> tuple[float, Vector]:
        gradient = np.zeros(len(values))
        gradient[self.place] = 1.0
        return float(values[self.place]), gradient

    def coordinates(self, points: Matrix) -> Vector:
        return points[:, self.place]

    def value_at(self, coordinate: float) -> float:
        """Exactly a bound, at either end."""
        if coordinate <= self.limits[0]:
            return float(self._space.lower[self.place])
        if coordinate >= self.limits[1]:
            return float(self._space.upper[self.place])
        return math.exp(coordinate) if self.is_log else coordinate

    def refit(self, start: Vector, move: Move) -> Visit:
        start = start.copy()
        start[self.place] = move.target
        return Visit(move.target, *self._refitter.refit(start, [self.place]))


class FunctionOfParameters(Quantity):
    """On a log scale, the function must be positive."""

    def __init__(self, penaliser: "Penaliser", name: str, function: Function, is_log: bool = False) -> None:
        self._penaliser, self._function, self.name, self.is_log = penaliser, function, name, is_log
        self.limits = (-LOG_LIMIT, LOG_LIMIT) if is_log else (-math.inf, math.inf)

    def evaluate(self, values: Vector) -> tuple[float, Vector]:
        return self._function(values)

    def coordinates(self, points: Matrix) -> Vector:
        return np.array([self._coordinate(values)[0] for values in self._penaliser.space.to_values(points)])

    def value_at(self, coordinate: float) -> float:
        return math.exp(coordinate) if self.is_log else coordinate

    def refit(self, start: Vector, move: Move) -> Visit:
        point, loss, converged = self._penaliser.refit(start, self._coordinate, move)
        reached = self._coordinate(self._penaliser.space.to_values(point))[0]
        if not math.isfinite(loss) or not math.isfinite(reached):
            return Visit(move.target, point, math.inf, False)
        return Visit(reached, point, loss, converged)

    def _coordinate(self, values: Vector) -> tuple[float, Vector]:
        value, gradient = self._function(values)
        return (float(np.log(value)), gradient / value) if self.is_log else (value, gradient)


class Penaliser:
    """Refits one problem with any function kept near a target. It is set up on first use."""

    def __init__(self, refitter: Refitter, problem: FitProblem, max_iterations: int) -> None:
        self._plain, self._problem, self._max_iterations = refitter, problem, max_iterations
        self.space: Space = problem.space

    @functools.cached_property
    def _penalised(self) -> tuple["_PenalisedProblem", Refitter]:
        problem, twin = self._problem, _PenalisedProblem(self._problem)
        return twin, Refitter(problem, twin, refit_estimator(problem), self._max_iterations, self._plain.budget)

    def refit(self, start: Vector, function: Function, move: Move) -> tuple[Vector, float, bool]:
        """The point, its loss without the penalty, and whether the refit converged."""
        twin, refitter = self._penalised
        width = max(PENALTY_WIDTH * move.step, 1e3 * EPSILON * abs(move.target))
        # A norm with corners is not squared, and the penalty has to outweigh the residuals that are already there.
        weight = math.sqrt(move.rise) if twin.is_smooth else 10 * move.rise
        twin.function, twin.target, twin.weight = function, move.target, weight / width
        point, loss, converged = refitter.refit(start)
        return point, self._plain.loss(point) if math.isfinite(loss) else math.inf, converged


class _PenalisedProblem(FitProblem):
    """A fit with one more residual: `weight` times the function's distance from its target."""

    function: Function
    target: float
    weight: float

    def __init__(self, problem: FitProblem) -> None:
        super().__init__(problem.setup, replace(problem.space), problem.objective)
        self._plain, self._evaluate_plain = self.evaluation, self.callback
        count, rows = self._plain.jacobian.shape
        self.evaluation = Evaluation(
            point=self._plain.point, residuals=np.zeros(rows + 1), jacobian=np.zeros((count, rows + 1))
        )
        self.callback = python_callback(self._evaluate_with_penalty)

    def _evaluate_with_penalty(self) -> int:
        plain, evaluation = self._plain, self.evaluation
        evaluation.count += 1
        evaluation.loss = math.nan
        if status := self._evaluate_plain():
            return status
        values = self.simulator.simulation.parameters
        value, gradient = self.function(values)
        miss = self.weight * (value - self.target)
        slopes = self.weight * gradient * np.where(self.space.is_log, values, 1.0)
        if not math.isfinite(miss * miss + slopes @ slopes):
            return Status.NON_FINITE.value
        evaluation.residuals[:-1], evaluation.residuals[-1] = plain.residuals, miss
        evaluation.jacobian[:, :-1], evaluation.jacobian[:, -1] = plain.jacobian, slopes
        rounding = 4 * EPSILON * self.weight * abs(value)
        if self.is_smooth:
            evaluation.loss = plain.loss + miss * miss
            evaluation.floor = plain.floor + rounding**2
            evaluation.loss_error = plain.loss_error + (2 * abs(miss) + rounding) * rounding
        else:
            evaluation.loss = float(self.objective.residual_norm(evaluation.residuals))
            evaluation.floor = evaluation.loss_error = plain.loss_error + rounding
        return OK
