"""Improves a river plan by opening one pipe at a time, which no local method does.

Every closed pipe is priced at a few sizes by the Lagrangian, and the plan is solved again with each of the most
promising. The first that lowers the cost is kept, and the search goes on from there.
"""

import math

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.config.base import Count
from fitsweep.estimators.base import Estimator, Search
from fitsweep.estimators.monitor import Monitor, new_monitor
from fitsweep.estimators.programme import Programme
from fitsweep.estimators.slsqp import SlsqpSearch, multipliers
from fitsweep.objectives.problem import Problem
from fitsweep.river.problem import RiverProblem
from fitsweep.status import OK, Status

SHARES = (0.2, 0.5, 1.0)
PLANS_AT_ONCE = 150
WORTHWHILE = 1e-6


class AddPipes(Estimator):
    tries: Count = 8

    def handles_constraints(self) -> bool:
        return True

    def objection(self, problem: Problem) -> str | None:
        if not isinstance(problem, RiverProblem):
            return "serves only a river"
        return "cannot open a pipe under river.fixed_piping" if problem.settings.fixed_piping else None

    def search(self, problem: Problem, monitor: Monitor) -> Search:
        assert isinstance(problem, RiverProblem)
        return _PipeSearch(problem, monitor, self.tries)


class _PipeSearch(Search):
    def __init__(self, problem: RiverProblem, monitor: Monitor, tries: int) -> None:
        super().__init__(problem, monitor)
        self._river, self._tries = problem, tries
        self._local = SlsqpSearch(problem, new_monitor(len(problem.space), 300, 0), {})

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        self.monitor.reached(start, self.problem.loss(start))
        status, plan, cost = self._solve(start)
        limit = self.monitor.reached(plan, cost)
        while status == Status.CONVERGED and limit == OK:
            solved = (self._solve(candidate) for candidate in self._candidates(plan))
            better = next(
                (one for one in solved if one[0] == Status.CONVERGED and one[2] < (1 - WORTHWHILE) * cost), None
            )
            if better is None:
                return Status.CONVERGED
            status, plan, cost = better
            limit = self.monitor.reached(plan, cost)
        return limit if status == Status.CONVERGED else status

    def _solve(self, start: Vector) -> tuple[int, Vector, float]:
        monitor = self._local.monitor
        monitor.begin(math.inf)
        return self._local.run(start, None), monitor.point.copy(), monitor.loss

    def _candidates(self, plan: Vector) -> list[Vector]:
        river, programme = self._river, Programme(self._river, plan)
        closed = np.flatnonzero(river.decisions.is_pipe & (plan == 0) & (river.space.upper > river.space.lower))
        prices = multipliers(programme)[0] * programme.unit / programme.units
        plans = np.array(
            [river.decisions.opened(plan, place, share) for place in closed.tolist() for share in SHARES]
        ).reshape(-1, len(plan))
        plans, merits = np.clip(plans, river.space.lower, river.space.upper), np.zeros(len(plans))
        for first in range(0, len(plans), PLANS_AT_ONCE):
            outcome, _, excess = river.outcome(plans[first : first + PLANS_AT_ONCE])
            # A constraint that does not bind has no price yet, but breaking it will have one.
            newly_broken = np.maximum(excess[:, prices == 0], 0).max(axis=1, initial=0.0)
            merits[first : first + PLANS_AT_ONCE] = (
                outcome.cost + excess @ prices + prices.max(initial=0.0) * newly_broken
            )
        # A pipe from an empty plant changes nothing.
        merits[np.abs(merits / (self.monitor.loss or 1.0) - 1) < WORTHWHILE] = np.nan
        by_route = np.nan_to_num(merits, nan=np.inf).reshape(-1, len(SHARES))
        ranked = np.argsort(by_route.min(axis=1, initial=np.inf), kind="stable")[: self._tries]
        return [plans[route * len(SHARES) + int(np.argmin(by_route[route]))] for route in ranked]
