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
from fitsweep.minimisation.monitor import Monitor
from fitsweep.minimisation.scaled_problem import ScaledProblem, is_feasible
from fitsweep.objectives.problem import Problem
from fitsweep.status import OK, Status

MOST_RUNS, ITERATIONS_PER_RUN = 25, 40
SETTLED, FAILED_POINT = 1e-9, 1e6


class SlsqpSearch(Search[Problem]):
    def __init__(self, problem: Problem, monitor: Monitor, options: Mapping[str, Any]) -> None:
        super().__init__(problem, monitor)
        self._options = {"maxiter": ITERATIONS_PER_RUN, "ftol": 1e-13, **options}

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        point, programme, infeasible_runs = start, ScaledProblem(self.problem, start), 0
        limit = self.monitor.reached(start, programme.at(programme.origin).loss * programme.unit)
        for _ in range(MOST_RUNS):
            if programme.status or limit:
                return programme.status or limit
            was_feasible, before = (
                is_feasible(self.problem, point),
                programme.at(programme.origin).loss * programme.unit,
            )
            variables, has_succeeded, limit = (
                self._solve(programme) if len(programme.places) else (programme.origin, True, OK)
            )
            if programme.at(variables).status:
                self.monitor.reached(point, before)
                return limit or Status.STALLED
            ended = programme.tidied(variables)
            loss, is_met = self.problem.loss(ended), is_feasible(self.problem, ended)
            if was_feasible and not (is_met and loss < before - SETTLED * programme.unit):
                point, loss = (ended, loss) if is_met and loss <= before else (point, before)
                self.monitor.reached(point, loss)
                return limit or (
                    Status.CONVERGED if has_succeeded or _is_stationary(self.problem, point) else Status.STALLED
                )
            point, limit, infeasible_runs = (
                ended,
                self.monitor.reached(ended, loss),
                0 if is_met else infeasible_runs + 1,
            )
            if infeasible_runs == 2:
                return Status.INFEASIBLE
            programme = ScaledProblem(self.problem, point)
        return Status.ITERATION_LIMIT

    def _solve(self, programme: ScaledProblem) -> tuple[Vector, bool, int]:
        from scipy import optimize

        limits = [OK]

        def value(variables: Vector, field: str, sign: float) -> Any:
            slopes = programme.at(variables)
            own = getattr(slopes, field)
            return sign * (np.full(np.shape(own), FAILED_POINT) if slopes.status else own)

        def iterated(variables: Vector) -> None:
            limits[0] = self.monitor.reached(programme.point(variables), programme.at(variables).loss * programme.unit)
            if limits[0]:
                raise StopIteration

        inequalities = {
            "type": "ineq",
            "fun": lambda y: value(y, "excess", -1),
            "jac": lambda y: value(y, "jacobian", -1),
        }
        with warnings.catch_warnings(action="ignore"):
            result = optimize.minimize(
                lambda y: value(y, "loss", 1),
                programme.origin,
                jac=lambda y: value(y, "gradient", 1),
                method="SLSQP",
                bounds=optimize.Bounds(programme.lower, programme.upper),
                constraints=[inequalities] if len(programme.units) else [],
                callback=iterated,
                options=self._options,
            )
        return result.x, bool(result.success), limits[0]


def multipliers(programme: ScaledProblem) -> tuple[Vector, float]:
    """Lagrange's, of the constraints at the programme's start; and how much of the gradient they leave unexplained."""
    from scipy import optimize

    slopes, identity = programme.at(programme.origin), np.eye(len(programme.places))
    active = slopes.excess > -1e-5
    normals = np.vstack([slopes.jacobian[active], -identity[programme.lower > -1e-9], identity[programme.upper < 1e-9]])
    weights, unexplained = (
        optimize.nnls(normals.T, -slopes.gradient, maxiter=10_000)
        if normals.size
        else ([], math.hypot(*slopes.gradient))
    )
    found = np.zeros(len(active))
    found[active] = weights[: active.sum()]
    return found, unexplained


def _is_stationary(problem: Problem, point: Vector) -> bool:
    return multipliers(ScaledProblem(problem, point))[1] < 1e-3
