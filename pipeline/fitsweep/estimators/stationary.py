"""Makes `converged` mean a minimum for the methods that serve any smooth problem, `slp` and SLSQP."""

from collections.abc import Callable
from functools import partial

from fitsweep.estimators.base import Search
from fitsweep.estimators.confirmation import ConfirmedSearch
from fitsweep.estimators.restarts import RestartedSearch
from fitsweep.minimisation.departures import along_negative_curvature
from fitsweep.minimisation.monitor import Monitor
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.problem import Problem


def checked(new_search: Callable[[Monitor], Search], problem: Problem, monitor: Monitor) -> Search:
    """A fit within bounds is confirmed as any other is. Under constraints or towards a goal, saddles are left."""
    if isinstance(problem, FitProblem) and not problem.is_constrained:
        return ConfirmedSearch(new_search(monitor), problem)
    return RestartedSearch(new_search, monitor, partial(along_negative_curvature, problem))
