"""A river as a problem for the constrained estimators: the least cost that meets the standard in every section."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fitsweep.arrays import Indices, Mask, Matrix, Vector
from fitsweep.config.river import RiverSettings
from fitsweep.kinds.river.basin import Basin
from fitsweep.kinds.river.decisions import Decisions
from fitsweep.kinds.river.outcome import Outcome, evaluate_plans
from fitsweep.objectives.constraints import Derivatives
from fitsweep.objectives.problem import Problem
from fitsweep.status import OK, Status

COMPLEX_STEP = 1e-30


class RiverProblem(Problem):
    """Its constraints are the sections', then each source's shares. `held` gives the decisions that are not free."""

    def __init__(self, basin: Basin, decisions: Decisions, settings: RiverSettings, held: Mapping[str, float]) -> None:
        self.basin = basin
        self.decisions = decisions
        self.settings = settings
        lower, upper = decisions.space.lower.copy(), decisions.space.upper.copy()
        for name, value in held.items():
            place = decisions.space.names.index(name)
            lower[place] = upper[place] = value
        self.space = replace(decisions.space, lower=lower, upper=upper)
        exempt = settings.exempt or ()
        self.regulated = np.flatnonzero([str(section + 1) not in exempt for section in range(basin.count)])
        self._last_cost = math.nan
        self._evaluations = 0

    @property
    def last_loss(self) -> float:
        return self._last_cost

    @property
    def evaluations(self) -> int:
        return self._evaluations

    @property
    def is_constrained(self) -> bool:
        return True

    @property
    def priorities(self) -> Indices:
        return np.where(self.decisions.is_route, 2, 1)

    def frozen(self, point: Vector) -> Mask:
        """An unused pipe's cost has an infinite slope, so no local method should try to open it."""
        decisions = self.decisions
        return super().frozen(point) | (
            decisions.is_route if self.settings.fixed_piping else decisions.is_pipe & (point <= 0)
        )

    def outcome(self, plans: Matrix) -> tuple[Outcome, Indices, Matrix]:
        """The plans' outcome, the routes that any of them uses, and by how much each breaks each constraint."""
        first = self.decisions.first_route
        used = np.flatnonzero(plans[:, first:].any(axis=0))
        with np.errstate(all="ignore"):
            outcome = evaluate_plans(
                self.basin, self.decisions, self.settings, plans[:, np.r_[:first, first + used]], used
            )
        shares = plans[:, first + used] @ np.eye(2 * len(self.basin.sites))[self.decisions.group[used]]
        return outcome, used, np.hstack([self.settings.standard - outcome.oxygen[:, self.regulated], shares - 1])

    def evaluate(self, point: Vector) -> int:
        return self.derivatives(point, np.zeros(0, dtype=np.int64)).status

    def derivatives(self, point: Vector, places: Indices) -> Derivatives:
        plans = np.tile(point.astype(complex), (max(len(places), 1), 1))
        plans[np.arange(len(places)), places] += COMPLEX_STEP * 1j
        outcome, _, excess = self.outcome(plans)
        cost = outcome.cost
        count = len(places)
        status = OK if np.isfinite(excess).all() else Status.NON_FINITE
        self._evaluations += 1
        self._last_cost = float(cost[0].real) if status == OK else math.nan
        sizes = np.r_[np.full(len(self.regulated), abs(self.settings.standard) + 1), np.ones(2 * len(self.basin.sites))]
        return Derivatives(
            status,
            self._last_cost,
            cost.imag[:count] / COMPLEX_STEP,
            excess[0].real,
            excess.imag[:count].T / COMPLEX_STEP,
            sizes,
        )
