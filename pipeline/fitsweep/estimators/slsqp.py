"""SciPy's sequential quadratic programming under constraints, begun afresh until a new run changes nothing.

Each run is scaled to its own start, and leaves out what has become frozen, such as a pipe that has emptied.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.estimators.base import Search
from fitsweep.minimisation.monitor import Monitor, new_monitor
from fitsweep.minimisation.multipliers import multipliers
from fitsweep.minimisation.scaled_problem import ScaledProblem, is_feasible
from fitsweep.objectives.constraints import Derivatives
from fitsweep.objectives.problem import Problem
from fitsweep.status import OK, Status

MOST_RUNS = 25
ITERATIONS_PER_RUN = 40
# A run that gains less than this, in the scaled loss, has changed nothing.
SETTLED = 1e-9
# One that gains more than this shows that its start was no minimum.
CLEAR_GAIN = 1e-4
# What SciPy is told of the loss, the constraints and their derivatives where the evaluation fails.
FAILED_POINT = 1e6


class SlsqpSearch(Search[Problem]):
    def __init__(self, problem: Problem, monitor: Monitor, options: Mapping[str, Any]) -> None:
        super().__init__(problem, monitor)
        self._options = {"maxiter": ITERATIONS_PER_RUN, "ftol": 1e-13, **options}

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        problem, monitor = self.problem, self.monitor
        point = start
        scaled = ScaledProblem(problem, start)
        limit = monitor.reached(start, scaled.unscaled_loss(scaled.origin))
        infeasible_runs = 0
        for _ in range(MOST_RUNS):
            if scaled.status or limit:
                return scaled.status or limit
            was_feasible = is_feasible(problem, point)
            before = scaled.unscaled_loss(scaled.origin)
            variables, has_succeeded, limit = self._solve(scaled)
            if scaled.derivatives(variables).status:
                monitor.reached(point, before)
                return limit or Status.STALLED

            ended = scaled.snapped_point(variables)
            loss = problem.loss(ended)
            is_met = is_feasible(problem, ended)
            if was_feasible and not (is_met and loss < before - SETTLED * scaled.loss_unit):
                point, loss = (ended, loss) if is_met and loss <= before else (point, before)
                monitor.reached(point, loss)
                if limit:
                    return limit
                return Status.CONVERGED if has_succeeded or _is_stationary(problem, point) else Status.STALLED

            point = ended
            limit = monitor.reached(point, loss)
            infeasible_runs = 0 if is_met else infeasible_runs + 1
            if infeasible_runs == 2:
                return Status.INFEASIBLE
            scaled = ScaledProblem(problem, point)
        return Status.ITERATION_LIMIT

    def _solve(self, scaled: ScaledProblem) -> tuple[Vector, bool, int]:
        """One run: where it ended, whether SciPy calls it a success, and OK or the limit that stopped it."""
        from scipy import optimize

        if not len(scaled.places):
            return scaled.origin, True, OK
        limit: int = OK

        def evaluate(variables: Vector) -> Derivatives:
            derivatives = scaled.derivatives(variables)
            return _as_failed(derivatives) if derivatives.status else derivatives

        def iterated(variables: Vector) -> None:
            nonlocal limit
            limit = self.monitor.reached(scaled.point(variables), scaled.unscaled_loss(variables))
            if limit:
                raise StopIteration

        inequalities = {
            "type": "ineq",
            "fun": lambda variables: -evaluate(variables).excess,
            "jac": lambda variables: -evaluate(variables).jacobian,
        }
        with warnings.catch_warnings(action="ignore"):
            result = optimize.minimize(
                lambda variables: evaluate(variables).loss,
                scaled.origin,
                jac=lambda variables: evaluate(variables).gradient,
                method="SLSQP",
                bounds=optimize.Bounds(scaled.lower, scaled.upper),
                constraints=[inequalities] if len(scaled.constraint_units) else [],
                callback=iterated,
                options=self._options,
            )
        return result.x, bool(result.success), limit


def _as_failed(derivatives: Derivatives) -> Derivatives:
    return derivatives._replace(
        loss=FAILED_POINT,
        gradient=np.full(derivatives.gradient.shape, FAILED_POINT),
        excess=np.full(derivatives.excess.shape, FAILED_POINT),
        jacobian=np.full(derivatives.jacobian.shape, FAILED_POINT),
    )


def can_be_lowered(problem: Problem, point: Vector) -> bool:
    """Whether a feasible point fails the first-order conditions, and SLSQP finds a clearly lower one from it."""
    if _is_stationary(problem, point):
        return False
    scaled, monitor = ScaledProblem(problem, point), new_monitor(len(point), ITERATIONS_PER_RUN, 0)
    monitor.begin(math.inf)
    SlsqpSearch(problem, monitor, {}).run(point, None)
    is_lower = monitor.loss < scaled.unscaled_loss(scaled.origin) - CLEAR_GAIN * scaled.loss_unit
    return is_lower and is_feasible(problem, monitor.point)


def _is_stationary(problem: Problem, point: Vector) -> bool:
    _, unexplained = multipliers(ScaledProblem(problem, point))
    return unexplained < 1e-3
