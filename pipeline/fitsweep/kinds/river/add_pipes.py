"""Improves a river plan by opening one pipe at a time, which no local method does.

Every closed pipe is priced at a few sizes by the Lagrangian, and the plan is solved again with each of the most
promising, and then with each open pipe moved a little. The first change that lowers the cost is kept, and the
search goes on from there.
"""

import itertools
import math

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.config.base import Count
from fitsweep.estimators.base import Estimator, Search
from fitsweep.estimators.slsqp import SlsqpSearch
from fitsweep.kinds.river.problem import RiverProblem
from fitsweep.minimisation.monitor import Monitor, new_monitor
from fitsweep.minimisation.multipliers import multipliers
from fitsweep.minimisation.scaled_problem import ScaledProblem
from fitsweep.objectives.problem import Problem
from fitsweep.status import OK, Status

# Short of the whole flow, which would close the source's other pipes for good.
SHARES = (0.2, 0.5, 0.98)
PLANS_AT_ONCE, MOST_REPAIRS = 150, 3
WORTHWHILE = 1e-6


class AddPipes(Estimator):
    tries: Count = 30

    def objection(self, problem: Problem) -> str | None:
        if not isinstance(problem, RiverProblem):
            return "serves only a river"
        return "cannot open a pipe under river.fixed_piping" if problem.settings.fixed_piping else None

    def search(self, problem: Problem, monitor: Monitor) -> Search:
        assert isinstance(problem, RiverProblem)
        return _PipeSearch(problem, monitor, self.tries)


class _PipeSearch(Search[RiverProblem]):
    def __init__(self, problem: RiverProblem, monitor: Monitor, tries: int) -> None:
        super().__init__(problem, monitor)
        self._tries = tries
        self._local = SlsqpSearch(problem, new_monitor(len(problem.space), 300, 0), {"ftol": 1e-10})

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        self.monitor.reached(start, self.problem.loss(start))
        status, plan, cost = self._solve(start)
        for _ in range(MOST_REPAIRS):
            if status == Status.INFEASIBLE:
                status, plan, cost = self._solve(self._repaired(plan))
        limit = self.monitor.reached(plan, cost)
        while status == Status.CONVERGED and limit == OK:
            cheaper = self._first_cheaper(plan, cost)
            if cheaper is None:
                return Status.CONVERGED
            plan, cost = cheaper
            limit = self.monitor.reached(plan, cost)
        return limit if status == Status.CONVERGED else status

    def _first_cheaper(self, plan: Vector, cost: float) -> tuple[Vector, float] | None:
        for start in itertools.chain(self._candidates(plan), self.problem.decisions.relaid(plan)):
            status, solved, new_cost = self._solve(start)
            if status == Status.CONVERGED and new_cost < (1 - WORTHWHILE) * cost:
                return solved, new_cost
        return None

    def _solve(self, start: Vector) -> tuple[int, Vector, float]:
        monitor = self._local.monitor
        monitor.begin(math.inf)
        start = np.clip(start, self.problem.space.lower, self.problem.space.upper)
        return self._local.run(start, None), monitor.point.copy(), monitor.loss

    def _openings(self, plan: Vector) -> tuple[Matrix, Vector, Matrix]:
        """The plan with each closed pipe opened to each of the shares; their costs; and their constraints' excess."""
        river, space = self.problem, self.problem.space
        closed = np.flatnonzero(river.decisions.is_pipe & (plan == 0) & (space.upper > space.lower)).tolist()
        opened = [river.decisions.opened(plan, place, share) for place in closed for share in SHARES]
        plans = np.clip(opened or [plan] * len(SHARES), space.lower, space.upper)
        parts = [river.outcome(plans[first : first + PLANS_AT_ONCE]) for first in range(0, len(plans), PLANS_AT_ONCE)]
        outcomes, _, excesses = zip(*parts)
        return plans, np.concatenate([outcome.cost for outcome in outcomes]), np.vstack(excesses)

    def _repaired(self, plan: Vector) -> Vector:
        """With every plant at its best, the cheapest pipe among those that do most for the worst section."""
        space = self.problem.space
        plans, costs, excess = self._openings(np.where(self.problem.decisions.is_route, plan, space.upper))
        return plans[np.lexsort((costs, np.maximum(excess.max(axis=1), 0).round(2)))[0]]

    def _candidates(self, plan: Vector) -> list[Vector]:
        scaled = ScaledProblem(self.problem, plan)
        prices = multipliers(scaled)[0] * scaled.loss_unit / scaled.constraint_units
        plans, costs, excess = self._openings(plan)
        # A constraint that does not bind has no price yet, but breaking it will have one.
        newly_broken = np.maximum(excess[:, prices == 0], 0).max(axis=1, initial=0.0)
        merits = costs + excess @ prices + prices.max(initial=0.0) * newly_broken
        promising = np.flatnonzero(merits < (1 - WORTHWHILE) * self.monitor.loss)
        return list(plans[promising[np.argsort(merits[promising], kind="stable")][: self._tries]])
