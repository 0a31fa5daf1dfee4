"""Leaves saddles and maxima, for the methods in Python that model the loss to first order or as convex."""

from collections.abc import Callable, Iterator

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.estimators.base import Search
from fitsweep.minimisation.monitor import Monitor, new_monitor
from fitsweep.minimisation.scaled_problem import is_feasible
from fitsweep.status import OK, Status

MOST_RESTARTS = 10
CLEAR_SHARE = 1e-7


class RestartedSearch(Search):
    """Begins again from each of the points beside its result that `departures` gives, and keeps any that ends lower.

    `new_search` makes the method for a monitor. A restart that is kept counts as one iteration.
    """

    def __init__(
        self,
        new_search: Callable[[Monitor], Search],
        monitor: Monitor,
        departures: Callable[[Vector], Iterator[Vector]],
    ) -> None:
        self._search = new_search(monitor)
        super().__init__(self._search.problem, monitor)
        self._restart = new_search(new_monitor(len(monitor.point), monitor.max_iterations, 0))
        self._departures = departures

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        status = self._search.run(start, random)
        for _ in range(MOST_RESTARTS):
            if status not in (Status.CONVERGED, Status.PLATEAU):
                break
            restarted = self._first_lower(random)
            if restarted == OK:
                break
            limit = self.monitor.reached(self._restart.monitor.point, self._restart.monitor.loss)
            status = limit or restarted
        return status

    def _first_lower(self, random: np.random.SeedSequence | None) -> int:
        """The status of the first restart that ends clearly lower, or OK if none does."""
        problem, ended, restart = self.problem, self.monitor, self._restart.monitor
        for departure in self._departures(ended.point.copy()):
            restart.max_iterations = ended.max_iterations
            restart.begin(ended.deadline)
            status = self._restart.run(departure, random)
            is_lower = restart.loss < ended.loss - CLEAR_SHARE * abs(ended.loss)
            if is_lower and (not problem.is_constrained or is_feasible(problem, restart.point)):
                return status
        return OK
