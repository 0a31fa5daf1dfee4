"""Runs a compiled descent on a problem."""

from typing import Annotated

import numpy as np
from pydantic import Field

from fitsweep.arrays import Mask, Vector
from fitsweep.config.base import Number, Positive
from fitsweep.estimators.base import FitEstimator, Search
from fitsweep.minimisation.bounded_least_squares import new_box_solver
from fitsweep.minimisation.descent import Descent
from fitsweep.minimisation.monitor import Monitor
from fitsweep.native import Callback
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.status import Status

COARSE_TOLERANCE = 1e-3


class DescentSettings(FitEstimator):
    tolerance: Positive | None = None
    coarse_rtol: Annotated[Number, Field(ge=0, le=1e-2)] = 1e-4


class CompiledSearch(Search[FitProblem]):
    """`callback` is the method's own kernel, bound to `descent`."""

    callback: Callback

    def __init__(self, problem: FitProblem, monitor: Monitor, settings: DescentSettings) -> None:
        super().__init__(problem, monitor)
        self._slack = settings.coarse_rtol / problem.accuracy if problem.can_loosen else 1.0
        count, values, accuracy = len(problem.space), len(problem.evaluation.residuals), problem.accuracy
        self.descent = Descent(
            evaluation=problem.evaluation,
            evaluate=problem.callback,
            monitor=monitor,
            solver=new_box_solver(count, values + 1),
            lower=problem.space.limits[0],
            upper=problem.space.limits[1],
            is_log=problem.comparison.is_log,
            tolerance=settings.tolerance or min(max(1e-9, 100 * accuracy), 1e-4),
            rank_tolerance=min(max(1e-9, 100 * accuracy), 1e-4),
            residuals=np.zeros(values),
            jacobian=np.zeros((count, values)),
            point=np.zeros(count),
            gradient=np.zeros(count),
            typical=np.zeros(count),
            scale=np.zeros(count),
            reach=np.zeros(count),
            ridge=np.zeros(count),
        )

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        self.descent.point[:] = start
        if self._slack > 1:
            self._approach()
        self._status = self.callback()
        return self._status

    def _approach(self) -> None:
        """Far from a minimum a few digits suffice. The descent then goes on from here, at the requested tolerance."""
        tolerance = self.descent.tolerance
        self.descent.tolerance = max(tolerance, COARSE_TOLERANCE)
        try:
            with self.problem.loosened(self._slack):
                self.callback()
        finally:
            self.descent.tolerance = tolerance
        self.monitor.withdraw()

    def undetermined(self) -> Mask | None:
        if self._status not in (Status.CONVERGED, Status.PLATEAU):
            return None
        solver = self.descent.solver
        beyond = np.zeros(len(solver.step), dtype=bool)
        beyond[solver.order[solver.entered : -1]] = True
        return beyond
