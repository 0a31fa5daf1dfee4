"""What every estimator has: settings, and a search that they make for a problem."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from fitsweep.arrays import Mask, Vector
from fitsweep.config.base import Count, Labels, Positive, Settings
from fitsweep.minimisation.monitor import Monitor
from fitsweep.objectives.problem import Problem
from fitsweep.status import Remark

IterationLimit = Annotated[Count, Field(le=10**9)]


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


class Search:
    """An estimator at work on one problem. It reports its start and every iteration to the monitor.

    The last point reported is the result. Nothing may carry over from one call of `run` to the next.
    """

    remark = Remark.NONE

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        # The problems whose evaluations count, and whose integrators are to keep the time limit.
        self.evaluators = [problem]

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        """The status. `random` is given only to an estimator that `is_random`."""
        raise NotImplementedError

    def undetermined(self) -> Mask | None:
        """After a run, the parameters beyond the Jacobian's rank, if the method finds that."""
        return None


class Estimator(Settings):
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

    def handles_constraints(self) -> bool:
        """And so also a loss that is not made of residuals."""
        return False

    def objection(self, problem: Problem) -> str | None:
        """Why this estimator cannot serve the problem, as the end of a sentence that begins with its name."""
        return None

    def search(self, problem: Problem, monitor: Monitor) -> Search:
        raise NotImplementedError
