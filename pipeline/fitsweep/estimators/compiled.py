"""Runs a compiled descent on a fit."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field

from fitsweep.arrays import Mask, Vector
from fitsweep.config.base import Number, Positive
from fitsweep.estimators.base import FitEstimator, Search
from fitsweep.minimisation.bounded_least_squares import new_bounded_least_squares
from fitsweep.minimisation.descent import COARSE_TOLERANCE, Descent
from fitsweep.minimisation.monitor import Monitor
from fitsweep.minimisation.saddles import bind_saddle_test
from fitsweep.native import Callback
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.status import Status


class CompiledEstimator(FitEstimator):
    """A method whose whole loop is a kernel, built from the parts in `minimisation.descent`."""

    tolerance: Positive | None = None
    coarse_rtol: Annotated[Number, Field(ge=0, le=1e-2)] = 1e-4

    @abstractmethod
    def bind(self, descent: Descent) -> Callback:
        """The kernel that minimises from `descent.point`, and returns the status."""

    def search_fit(self, problem: FitProblem, monitor: Monitor) -> Search:
        return _CompiledSearch(problem, monitor, self)


class _CompiledSearch(Search[FitProblem]):
    def __init__(self, problem: FitProblem, monitor: Monitor, settings: CompiledEstimator) -> None:
        super().__init__(problem, monitor)
        self._loosening = settings.coarse_rtol / problem.accuracy if problem.can_loosen else 1.0
        self._descent = _new_descent(problem, monitor, settings.tolerance)
        self._descent.leave_saddle = bind_saddle_test(self._descent)
        self._minimise = settings.bind(self._descent)

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        self._descent.point[:] = start
        if self._loosening > 1:
            self._approach()
        self._status = self._minimise()
        return self._status

    def _approach(self) -> None:
        """Far from a minimum a few digits suffice. The descent then goes on from here, at the requested tolerance."""
        descent = self._descent
        requested = descent.tolerance, descent.leave_saddle.function
        descent.tolerance, descent.leave_saddle.function = max(descent.tolerance, COARSE_TOLERANCE), 0
        try:
            with self.problem.loosened(self._loosening):
                self._minimise()
        finally:
            descent.tolerance, descent.leave_saddle.function = requested
        self.monitor.withdraw()

    def undetermined(self) -> Mask | None:
        if self._status not in (Status.CONVERGED, Status.PLATEAU):
            return None
        solver = self._descent.solver
        beyond = np.zeros(len(solver.step), dtype=bool)
        beyond[solver.order[solver.entered : -1]] = True
        return beyond


def _new_descent(problem: FitProblem, monitor: Monitor, tolerance: float | None) -> Descent:
    parameters, rows = len(problem.space), len(problem.evaluation.residuals)
    lower, upper = problem.space.limits
    attainable = min(max(1e-9, 100 * problem.accuracy), 1e-4)
    return Descent(
        evaluation=problem.evaluation,
        evaluate=problem.callback,
        monitor=monitor,
        solver=new_bounded_least_squares(parameters, rows + 1),
        lower=lower,
        upper=upper,
        is_log=problem.space.is_log.astype(np.int64),
        tolerance=tolerance or attainable,
        rank_tolerance=attainable,
        leave_saddle=Callback(function=0, context=0),
        residuals=np.zeros(rows),
        jacobian=np.zeros((parameters, rows)),
        point=np.zeros(parameters),
        gradient=np.zeros(parameters),
        first_extent=np.zeros(parameters),
        extent=np.zeros(parameters),
        stride=np.zeros(parameters),
        step_scale=np.zeros(parameters),
        reach=np.zeros(parameters),
        ridge=np.zeros(parameters),
    )
