"""The problem of minimising a quantity of the model itself."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitsweep.arrays import Indices, Vector
from fitsweep.data.points import Points
from fitsweep.objectives.constraints import Constraints, Derivatives
from fitsweep.objectives.problem import Problem
from fitsweep.objectives.space import Space
from fitsweep.simulate.prediction import predict
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.simulator import Simulator
from fitsweep.status import OK, Status


class GoalProblem(Problem):
    """The loss is the one value that `setup` predicts. `quantity_names` are reported beside it."""

    def __init__(self, setup: SimulationSetup[Points], space: Space, quantity_names: Sequence[str]) -> None:
        self.setup = setup
        self.space = space
        self._quantity_names = tuple(quantity_names)
        self._simulator = Simulator(setup)
        self._loss = math.nan
        self._gradient = np.zeros(len(space))
        self._evaluations = 0

    def copy(self) -> "GoalProblem":
        """An independent twin. It has a space of its own, whose limits may be changed."""
        return GoalProblem(self.setup, replace(self.space), self._quantity_names)

    def evaluate(self, point: Vector) -> int:
        values = self._values_at(point)
        failure, (loss,), (slopes,) = self._simulator.predict(values)
        self._evaluations += 1
        if failure:
            self._loss = math.nan
            return failure
        self._loss = float(loss)
        with np.errstate(all="ignore"):
            self._gradient = slopes * self._value_slopes(values)
            return OK if math.isfinite(self._gradient @ self._gradient) else Status.NON_FINITE

    def derivatives(self, point: Vector, places: Indices) -> Derivatives:
        status = self.evaluate(point)
        gradient = self._gradient[places]
        if self.constraints is None:
            return Derivatives(status, self._loss, gradient, np.zeros(0), np.zeros((0, len(places))), np.zeros(0))
        values = self._values_at(point)
        failure, excess, jacobian, sizes = self.constraints.evaluate(values)
        jacobian = (jacobian * self._value_slopes(values))[:, places]
        return Derivatives(status or failure, self._loss, gradient, excess, jacobian, sizes)

    def quantities(self, values: Vector) -> dict[str, float]:
        """Every state, definition and output, at the time when the goal is read."""
        predicted = predict(self.setup, values, self._quantity_names, self.setup.observations.time)
        return dict(zip(self._quantity_names, predicted.flat.values.tolist()))

    @property
    def last_loss(self) -> float:
        return self._loss

    @property
    def loss_error(self) -> float:
        """The error that rounding and integration leave in the last loss."""
        return self.setup.relative_error * abs(self._loss)

    @property
    def evaluations(self) -> int:
        return self._evaluations

    @property
    def loss_name(self) -> str:
        return "the goal"

    @property
    def is_constrained(self) -> bool:
        return self.setup.inequalities is not None

    @functools.cached_property
    def constraints(self) -> Constraints | None:
        return Constraints(self.setup, self.setup.inequalities) if self.setup.inequalities else None

    def of_experiments(self, experiments: Sequence[int]) -> "GoalProblem | None":
        return self if self.setup.observations.experiment[0] in experiments else None

    def set_deadline(self, deadline: float) -> None:
        self._simulator.set_deadline(deadline)

    def _values_at(self, point: Vector) -> Vector:
        """Unlike `Space.to_values`, this follows a trial point beyond the bounds."""
        return np.array([math.exp(value) if is_log else value for value, is_log in zip(point, self.space.is_log)])

    def _value_slopes(self, values: Vector) -> Vector:
        """The derivative of each value by its coordinate."""
        return np.where(self.space.is_log, values, 1.0)
