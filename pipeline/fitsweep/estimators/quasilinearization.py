"""Quasilinearization (Donnelly, System Identification as a Boundary Value Problem, 1968).

Each iteration solves the equations linearised about the previous iteration's trajectory, and takes the undamped step
to the best fit of that linear model, in the user's units. All the trajectories are integrated together, so none is
interpolated. After `TRAJECTORIES` iterations it begins again from the nonlinear solution.
"""

from dataclasses import replace

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.config.base import Positive
from fitsweep.estimators.base import FitEstimator, IterationLimit, Search
from fitsweep.estimators.confirmation import ConfirmedSearch
from fitsweep.minimisation.lengths import last_digit
from fitsweep.minimisation.monitor import Monitor
from fitsweep.model.linearised_chain import earlier_name, has_moving_jump, linearised_chain
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.status import OK, Status

TRAJECTORIES = 10


class Quasilinearization(FitEstimator):
    tolerance: Positive = 1e-6
    max_iterations: IterationLimit = 50

    def objection_to_fit(self, problem: FitProblem) -> str | None:
        setup = problem.setup
        if setup.model.python:
            return "needs equations to linearise, which a Python model does not give"
        if not problem.objective.is_norm_of_residuals:
            return f"needs a norm of the residuals, not the {problem.objective.name}"
        if setup.model.is_steady or setup.model.equilibration or np.isinf(setup.observations.time).any():
            return "linearises about a trajectory, which a steady state does not have"
        if setup.model.lags:
            return "cannot linearise lagged states"
        if has_moving_jump(setup.model, tuple(setup.columns), bool(setup.inputs.jumping)):
            return "cannot linearise a jump whose moment depends on a state or parameter"
        return None

    def search_fit(self, problem: FitProblem, monitor: Monitor) -> Search:
        return ConfirmedSearch(_QuasilinearSearch(problem, monitor, self.tolerance), problem)


class _QuasilinearSearch(Search[FitProblem]):
    def __init__(self, problem: FitProblem, monitor: Monitor, tolerance: float) -> None:
        super().__init__(problem, monitor)
        setup, space = problem.setup, problem.space
        earlier = {
            earlier_name(name, number): np.zeros(len(places))
            for name, places in setup.columns.items()
            for number in range(TRAJECTORIES)
        }
        model = linearised_chain(setup.model, tuple(setup.columns), TRAJECTORIES)
        chained = replace(setup, model=model, constants={**setup.constants, **earlier})
        unscaled = replace(space, is_log=np.zeros(len(space), dtype=bool))
        self._linear = problem.sharing_targets(FitProblem(chained, unscaled, problem.objective))
        self._lower, self._upper = (space.to_values(limit) for limit in space.limits)
        self._tolerance = tolerance
        self.evaluated_problems.append(self._linear)

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        problem, space = self.problem, self.problem.space
        failure = problem.evaluate(start)
        limit = self.monitor.reached(start, problem.last_loss)
        status = failure or limit
        history = [space.to_values(start)]
        while status == OK:
            status, values = self._iterate(history)
            if status != OK:
                break
            point = space.to_point(values)
            failure = problem.evaluate(point)
            status = self.monitor.reached(point, problem.last_loss)
            if failure == OK and self._has_settled(values - history[-1], values):
                return Status.CONVERGED
            history = [*history, values] if len(history) < TRAJECTORIES else [values]
        return status

    def _iterate(self, history: list[Vector]) -> tuple[int, Vector]:
        """Take one step. A trajectory linearised about itself is itself, so the first parameters pad the history."""
        linear, current = self._linear, history[-1]
        for number, values in enumerate([history[0]] * (TRAJECTORIES - len(history)) + history):
            for name, places in linear.setup.columns.items():
                linear.set_constant(earlier_name(name, number), values[places])
        status = linear.evaluate(current)
        if status != OK:
            return status if status == Status.TIME_LIMIT else Status.DIVERGED, current
        residuals, jacobian = linear.evaluation.residuals, linear.evaluation.jacobian
        if not jacobian.any():
            return Status.PLATEAU, current
        low, high = (
            np.where(np.abs(room) > 1e100, np.copysign(np.inf, room), room)
            for room in (self._lower - current, self._upper - current)
        )
        step = linear.objective.best_linear_step(residuals, jacobian, low, high)
        if step is None or not np.isfinite(step).all():
            return Status.SINGULAR, current
        return OK, np.clip(current + step, self._lower, self._upper)

    def _has_settled(self, change: Vector, values: Vector) -> bool:
        """Whether the step no longer moves the residuals, and the linearised trajectory has become the model's own."""
        linear, exact = self._linear.evaluation, self.problem.evaluation
        size = np.linalg.norm(exact.residuals) * self._tolerance + 10 * np.linalg.norm(self.problem.residual_errors)
        size += last_digit(values) @ np.linalg.norm(linear.jacobian, axis=1)
        effect = change @ linear.jacobian
        mismatch = np.linalg.norm(linear.residuals + effect - exact.residuals)
        return bool(np.linalg.norm(effect) <= size and mismatch <= 100 * size)
