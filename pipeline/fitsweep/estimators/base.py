"""What every estimator has: settings, and a search that they make for a problem."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Generic, TypeVar

import numpy as np
from pydantic import Field

from fitsweep.arrays import Mask, Vector
from fitsweep.config.base import Count, Labels, Positive, Settings
from fitsweep.minimisation.monitor import Monitor
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.problem import Problem
from fitsweep.status import Remark

IterationLimit = Annotated[Count, Field(le=10**9)]
Searched = TypeVar("Searched", bound=Problem, covariant=True)


class PerturbationSettings(Settings):
    """In the thesis's symbols: S_max, C_max, C_min, RMAX, and the convergence tolerance."""

    step: Positive | None = None
    max_change: Positive = 150.0
    min_change: Positive = 0.5
    iterations: Count = 3
    tolerance: Positive = 5e-4
    max_steps: Count = 300

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {} if value is True else value


class Search(ABC, Generic[Searched]):
    """An estimator at work on one problem. It reports its start and every iteration to the monitor.

    The last point reported is the result. Nothing may carry over from one call of `run` to the next.
    """

    remark = Remark.NONE

    def __init__(self, problem: Searched, monitor: Monitor) -> None:
        self.problem = problem
        self.monitor = monitor
        # The problems whose evaluations count, and whose integrators are to keep the time limit.
        self.evaluated_problems: list[Problem] = [problem]

    @abstractmethod
    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        """The status. `random` is given only to an estimator that `is_random`."""

    def undetermined(self) -> Mask | None:
        """After a run, the parameters beyond the Jacobian's rank, if the method finds that."""
        return None


class Estimator(Settings, ABC):
    """The settings of a method that works from the `Problem` protocol alone. Its fields are its config keys."""

    name: str
    max_iterations: IterationLimit = 1000
    max_seconds: Positive | None = None
    data_perturbation: PerturbationSettings | None = None
    experiments: Labels | None = None

    # False where an iteration is a small move of a direct search, rather than a step to a local model's minimum.
    takes_full_steps: ClassVar[bool] = True
    is_random: ClassVar[bool] = False

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and value.get("data_perturbation") is False:
            return {**value, "data_perturbation": None}
        return value

    def objection(self, problem: Problem) -> str | None:
        """Why this estimator cannot serve the problem, as the end of a sentence that begins with its name."""
        return None

    @abstractmethod
    def search(self, problem: Problem, monitor: Monitor) -> Search:
        """For a problem that it has no objection to."""


class FitEstimator(Estimator):
    """A method that serves only a fit to measurements, within bounds. It may use the residuals and their Jacobian."""

    def objection(self, problem: Problem) -> str | None:
        if problem.is_constrained:
            return "cannot keep to constraints"
        if not isinstance(problem, FitProblem):
            return "needs measurements, not a goal"
        return self.objection_to_fit(problem)

    def search(self, problem: Problem, monitor: Monitor) -> Search:
        assert isinstance(problem, FitProblem)
        return self.search_fit(problem, monitor)

    def objection_to_fit(self, problem: FitProblem) -> str | None:
        """`objection`, for a problem that has residuals and no constraints."""
        return None

    @abstractmethod
    def search_fit(self, problem: FitProblem, monitor: Monitor) -> Search: ...


def objection_to_corners(problem: Problem) -> str | None:
    """For a method that needs a gradient."""
    return None if problem.is_smooth else f"needs a smooth objective, and {problem.loss_name} is not"
