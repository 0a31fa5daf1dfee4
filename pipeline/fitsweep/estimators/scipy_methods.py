"""Passes a problem to a method of scipy.optimize, local or global, with exact derivatives where it takes them."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from fitsweep.arrays import Vector
from fitsweep.errors import suggest
from fitsweep.estimators.base import FitEstimator, IterationLimit, Search
from fitsweep.estimators.confirmation import ConfirmedSearch
from fitsweep.estimators.slsqp import SlsqpSearch
from fitsweep.estimators.stationary import checked
from fitsweep.minimisation.lengths import step_scale
from fitsweep.minimisation.monitor import Monitor
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.problem import Problem
from fitsweep.status import OK, Status

WITH_RESIDUALS = ("least_squares", "trf", "dogbox", "lm")
WITH_GRADIENT = ("L-BFGS-B", "SLSQP", "TNC", "trust-constr", "BFGS", "CG", "basinhopping")
WITHOUT_DERIVATIVES = ("Nelder-Mead", "Powell", "COBYLA", "COBYQA")
GLOBAL = ("differential_evolution", "dual_annealing", "direct", "shgo")
UNBOUNDED = ("lm", "BFGS", "CG")
METHODS = (*WITH_RESIDUALS, *WITH_GRADIENT, *WITHOUT_DERIVATIVES, *GLOBAL)

# SciPy's methods cannot all step back from an infinite loss, so a failed point is this much worse than the start.
PENALTY = 1e10


class Scipy(FitEstimator):
    """SLSQP alone serves any smooth problem."""

    method: str = "least_squares"
    options: dict[str, bool | int | float | str | tuple[float, ...]] = Field(default_factory=dict)
    max_iterations: IterationLimit = 5000

    takes_full_steps = False
    is_random = True

    @field_validator("method")
    @classmethod
    def _known(cls, method: str) -> str:
        for known in METHODS:
            if known.lower() == method.lower():
                return known
        raise ValueError(f"{method!r} is not a method that fitsweep can pass to. {suggest(method, METHODS, 'methods')}")

    def objection(self, problem: Problem) -> str | None:
        if self.method == "SLSQP":
            return self._objection_to_corners(problem) or self._objection_to_options()
        return super().objection(problem)

    def objection_to_fit(self, problem: FitProblem) -> str | None:
        objective, space, method = problem.objective, problem.space, self.method
        if method in WITH_RESIDUALS and not objective.is_sum_of_squares:
            return f"with {method} needs least squares; for {objective.name} set its method to Nelder-Mead"
        if objection := self._objection_to_corners(problem):
            return objection
        has_lower = np.where(space.is_log, space.lower > 0, np.isfinite(space.lower))
        has_upper = np.isfinite(space.upper)
        if method in GLOBAL and not (has_lower & has_upper).all():
            return f"with {method} needs both bounds on every parameter"
        if method in UNBOUNDED and (has_lower | has_upper).any():
            return f"with {method} cannot keep to bounds"
        if method == "lm" and len(problem.setup.observations) < len(space):
            return "with lm needs at least as many values as parameters"
        return self._objection_to_options()

    def _objection_to_corners(self, problem: Problem) -> str | None:
        if self.method in WITH_GRADIENT and not problem.is_smooth:
            return f"with {self.method} needs a smooth objective; for {problem.loss_name} set its method to Nelder-Mead"
        return None

    def _objection_to_options(self) -> str | None:
        """SciPy knows its own options best, so they are tried on a parabola."""
        if reserved := {"workers", "callback", "bounds", "args", "seed", "rng", "x0", "jac"}.intersection(self.options):
            return f"sets the option {min(reserved)!r} itself"
        if not self.options:
            return None
        from scipy.optimize import OptimizeWarning

        ones = np.ones(2)
        try:
            with warnings.catch_warnings(action="ignore"):
                warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
                self.call(self._parabola, lambda _: np.eye(2), ones / 2, (-ones, ones), _stop, np.random.default_rng(0))
        except _Stopped:
            pass
        except (TypeError, ValueError, OptimizeWarning) as error:
            return f"was refused these options by {self.method} ({error})"
        return None

    def _parabola(self, point: Vector) -> Any:
        if self.method in WITH_RESIDUALS:
            return point
        return (point @ point, 2 * point) if self.method in WITH_GRADIENT else point @ point

    def search(self, problem: Problem, monitor: Monitor) -> Search:
        if self.method == "SLSQP":
            return checked(partial(SlsqpSearch, problem, options=self.options), problem, monitor)
        return super().search(problem, monitor)

    def search_fit(self, problem: FitProblem, monitor: Monitor) -> Search:
        return ConfirmedSearch(_ScipySearch(problem, monitor, self), problem)

    def call(
        self,
        function: Callable[[Vector], Any],
        jacobian: Callable[[Vector], Any],
        start: Vector,
        limits: tuple[Vector, Vector],
        callback: Callable[..., None],
        rng: np.random.Generator,
    ) -> Any:
        from scipy import optimize

        method, options, bounds = self.method, self.options, optimize.Bounds(*limits)
        if method in WITH_RESIDUALS:
            box = (-np.inf, np.inf) if method == "lm" else bounds
            return optimize.least_squares(
                function, start, jacobian, box, method.replace("least_squares", "trf"), **options
            )
        if method == "basinhopping":
            local = {"method": "L-BFGS-B", "jac": True, "bounds": bounds}
            return optimize.basinhopping(function, start, minimizer_kwargs=local, callback=callback, rng=rng, **options)
        if method in GLOBAL:
            seeded = {"x0": start, "rng": rng} if method in ("differential_evolution", "dual_annealing") else {}
            return getattr(optimize, method)(function, bounds, callback=callback, **seeded, **options)
        box = None if method in UNBOUNDED else bounds
        has_gradient = method in WITH_GRADIENT or None
        return optimize.minimize(
            function, start, method=method, jac=has_gradient, bounds=box, callback=callback, options=options
        )


class _Stopped(Exception):
    pass


def _stop(*_: Any, **__: Any) -> None:
    raise _Stopped(OK)


class _ScipySearch(Search[FitProblem]):
    """SciPy's steps and tolerances are partly absolute and partly relative, so it gets no units and no origins.

    The loss is divided by its value at the start. A variable is 1 there, and 2 a step scale further on.
    """

    def __init__(self, problem: FitProblem, monitor: Monitor, settings: Scipy) -> None:
        needs_derivatives = settings.method in (*WITH_RESIDUALS, *WITH_GRADIENT)
        super().__init__(problem if needs_derivatives else problem.without_derivatives, monitor)
        self._with_derivatives = problem
        if not needs_derivatives:
            self.evaluated_problems.append(problem)
        self._settings = settings

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        problem, settings = self.problem, self._settings
        failure = problem.evaluate(start)
        self._best = start
        self._lowest = problem.last_loss if failure == OK else math.inf
        limit = self.monitor.reached(start, self._lowest)
        if limit or (failure and settings.method not in GLOBAL):
            return limit or failure
        point = start
        unit = math.inf
        # A loss that ends far below its unit was stopped by an absolute tolerance, so the method runs again.
        while unit == math.inf or (1e3 * problem.evaluation.floor < self._lowest < 0.1 * unit and self._rescales):
            unit = self._unit = self._lowest if self._rescales and 0 < self._lowest < math.inf else 1.0
            try:
                with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                    self._origin, self._scale = point, step_scale(self._with_derivatives, point)
                    self._limits = self._variables(problem.space.limits[0]), self._variables(problem.space.limits[1])
                    first, rng = self._variables(point), np.random.default_rng(random)
                    result = settings.call(self._function, self._jacobian, first, self._limits, self._iterated, rng)
            except _Stopped as stopped:
                return stopped.args[0]
            point = self._best
        self.monitor.reached(self._best, self._lowest)
        if self._lowest == math.inf:
            return failure
        if result.success:
            return Status.CONVERGED
        return Status.ITERATION_LIMIT if "max" in str(result.message).lower() else Status.STALLED

    @property
    def _rescales(self) -> bool:
        is_local = self._settings.method not in (*GLOBAL, "basinhopping")
        return is_local and self.problem.objective.is_norm_of_residuals

    def _variables(self, point: Vector) -> Vector:
        return 1 + (point - self._origin) / self._scale

    def _point(self, variables: Vector) -> Vector:
        """A variable on its bound gives exactly the parameter's."""
        (lower, upper), (low, high) = self.problem.space.limits, self._limits
        inside = np.clip(self._origin + (variables - 1) * self._scale, lower, upper)
        return np.where(variables <= low, lower, np.where(variables >= high, upper, inside))

    def _function(self, variables: Vector) -> Any:
        evaluation, method = self.problem.evaluation, self._settings.method
        point = self._point(variables)
        is_evaluated = self._lowest < math.inf and (point == self._best).all() and (point == evaluation.point).all()
        status = OK if is_evaluated else self.problem.evaluate(point)
        if status == Status.TIME_LIMIT:
            raise _Stopped(status)
        if status != OK:
            return self._penalty(point)
        if evaluation.loss < self._lowest:
            self._best, self._lowest = point, evaluation.loss
        if method in WITH_RESIDUALS:
            return evaluation.residuals / math.sqrt(self._unit)
        if method in WITH_GRADIENT:
            gradient = 2 * evaluation.jacobian @ evaluation.residuals
            return evaluation.loss / self._unit, gradient * self._scale / self._unit
        return evaluation.loss / self._unit

    def _penalty(self, point: Vector) -> Any:
        """What `_function` gives where the model fails."""
        if self._settings.method in WITH_RESIDUALS:
            return np.full(len(self.problem.evaluation.residuals), PENALTY)
        loss = PENALTY * (1 + min(abs(self._lowest) / self._unit, 1e200))
        return (loss, np.zeros(len(point))) if self._settings.method in WITH_GRADIENT else loss

    def _jacobian(self, variables: Vector) -> Any:
        point = self._point(variables)
        if not np.array_equal(point, self.problem.evaluation.point):
            self.problem.evaluate(point)
        self._iterated()
        return self.problem.evaluation.jacobian.T * self._scale / math.sqrt(self._unit)

    def _iterated(self, *_: Any, **__: Any) -> None:
        if limit := self.monitor.reached(self._best, self._lowest):
            raise _Stopped(limit)
