"""Sequential linear programming with priority classes (Graves, Pingry and Whinston, 1972, section III), on HiGHS.

A linear program gives a direction that stays inside each constraint by a weight, `kbar`, times the error of its last
linearisation. The step along it goes as far as the constraints, taken as parabolas, allow. Variables of a later class
stay frozen until the earlier ones can gain nothing. The paper's retuning of `kbar` is replaced by raising it again at
each iteration, and a move limit keeps the programs bounded.
"""

from functools import partial

import numpy as np
from pydantic import Field

from fitsweep.arrays import Mask, Vector
from fitsweep.config.base import Count, Positive
from fitsweep.errors import suggest
from fitsweep.estimators.base import Estimator, Search, objection_to_corners
from fitsweep.estimators.slsqp import can_be_lowered
from fitsweep.estimators.stationary import checked
from fitsweep.minimisation.monitor import Monitor
from fitsweep.minimisation.scaled_problem import ScaledProblem, is_feasible
from fitsweep.objectives.constraints import FEASIBLE, Derivatives
from fitsweep.objectives.problem import Problem
from fitsweep.status import OK, Status

TOLERATED = 0.1 * FEASIBLE
SMALLEST_MOVE = 1e-10
LEAST_WEIGHT = 1e-3
_SHARES = np.r_[np.linspace(1, 1 / 64, 64), 2.0 ** -np.arange(7, 12)]


class Slp(Estimator):
    priorities: dict[str, Count] = Field(default_factory=dict)
    move_limit: Positive = 1.0
    tolerance: Positive = 1e-10

    def objection(self, problem: Problem) -> str | None:
        if unknown := self.priorities.keys() - set(problem.space.names):
            name = min(unknown)
            return f"has a priority for {name!r}, which is not a free parameter ({suggest(name, problem.space.names)})"
        return objection_to_corners(problem)

    def search(self, problem: Problem, monitor: Monitor) -> Search:
        return checked(partial(_GravesSearch, problem, settings=self), problem, monitor)


def _worst(excess: np.ndarray) -> np.ndarray:
    """The paper's SUPG, along the last axis."""
    worst = excess.max(axis=-1, initial=0.0)
    return np.where(worst > TOLERATED, worst, 0.0)


def _is_better(trial: Derivatives, here: Derivatives) -> bool:
    """Nearer to feasible; or, from a feasible point, feasible and lower."""
    if worst := _worst(here.excess):
        return bool(_worst(trial.excess) < worst)
    return not _worst(trial.excess) and trial.loss < here.loss


class _GravesSearch(Search[Problem]):
    def __init__(self, problem: Problem, monitor: Monitor, settings: Slp) -> None:
        super().__init__(problem, monitor)
        self._settings = settings
        defaults = zip(problem.space.names, problem.priorities)
        self._classes = np.array([settings.priorities.get(name, default) for name, default in defaults])

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        scaled = ScaledProblem(self.problem, start)
        status = self.monitor.reached(start, scaled.unscaled_loss(scaled.origin))
        status = scaled.status or status
        variables = scaled.origin
        for level in np.unique(self._classes[scaled.places]):
            if status == OK:
                status, variables = self._descend(scaled, variables, self._classes[scaled.places] <= level)
        if status == OK and not is_feasible(self.problem, scaled.point(variables)):
            # In the units of a distant start, a constraint may have seemed to be met.
            scaled = ScaledProblem(self.problem, scaled.point(variables))
            status, variables = self._descend(scaled, scaled.origin, np.ones(len(scaled.places), dtype=bool))
        if status != OK:
            return status
        if _worst(scaled.derivatives(variables).excess):
            return Status.INFEASIBLE
        # The move limit also closes in where the steps jam.
        return Status.STALLED if can_be_lowered(self.problem, scaled.point(variables)) else Status.CONVERGED

    def _descend(self, scaled: ScaledProblem, variables: Vector, admitted: Mask) -> tuple[int, Vector]:
        """OK once the admitted variables can gain nothing."""
        here = scaled.derivatives(variables)
        limit = self._settings.move_limit
        weight = 1.0
        errors = np.zeros(len(here.excess))
        while limit > SMALLEST_MOVE:
            movable = admitted & ~self.problem.frozen(scaled.point(variables))[scaled.places]
            box = (
                np.maximum(scaled.lower - variables, -limit) * movable,
                np.minimum(scaled.upper - variables, limit) * movable,
            )
            direction = self._direction(here, box, weight * np.abs(errors))
            if direction is None:
                if weight == 0 or not errors.any():
                    break
                weight = weight / 4 if weight > LEAST_WEIGHT else 0.0
                continue
            length = np.abs(direction).max()
            ahead = scaled.derivatives(variables + direction)
            had_errors = errors.any()
            errors = np.zeros(len(errors)) if ahead.status else ahead.excess - here.excess - here.jacobian @ direction
            share = 0.0 if ahead.status else self._step(scaled, variables, direction, ahead, errors)
            weight = min(1.0, max(4 * weight, 0.25))
            if share < 0.5 and (had_errors or not errors.any()):
                shrink = max(share, 0.25)
                limit = shrink * length
                errors = errors * shrink**2
            elif share == 1:
                limit = min(max(limit, 2 * length), 8 * self._settings.move_limit)
            if share:
                variables = np.clip(variables + share * direction, scaled.lower, scaled.upper)
                here = scaled.derivatives(variables)
                if status := self.monitor.reached(scaled.point(variables), here.loss * scaled.loss_unit):
                    return status, variables
        return OK, variables

    def _direction(self, here: Derivatives, box: tuple[Vector, Vector], margins: Vector) -> Vector | None:
        """None if it promises no gain. From an infeasible point that no direction repairs, it eases the worst."""
        worst = float(_worst(here.excess))
        room = -margins - (here.excess if worst else np.minimum(here.excess, 0))
        direction = _solve(here.gradient, here.jacobian, room, *box)
        if not worst:
            gains = direction is not None and here.gradient @ direction < -self._settings.tolerance
            return direction if gains else None
        if direction is None:
            slack = np.c_[here.jacobian, np.where(here.excess > 0, -1.0, 0.0)]
            eased = _solve(np.r_[1e-9 * here.gradient, 1.0], slack, room, np.r_[box[0], 0], np.r_[box[1], 2 * worst])
            if eased is None:
                return None
            direction = eased[:-1]
        return direction if _worst(here.excess + here.jacobian @ direction) < (1 - 1e-6) * worst else None

    def _step(
        self, scaled: ScaledProblem, variables: Vector, direction: Vector, ahead: Derivatives, errors: Vector
    ) -> float:
        """The share of the direction to take, or 0."""
        here = scaled.derivatives(variables)
        slope = here.gradient @ direction
        expected = _worst(here.excess + np.outer(_SHARES, here.jacobian @ direction) + np.outer(_SHARES**2, errors))
        losses = _SHARES * slope + _SHARES**2 * (ahead.loss - here.loss - slope)
        share = float(_SHARES[np.lexsort((losses, expected))[0]])
        for _ in range(3):
            trial = scaled.derivatives(variables + share * direction)
            if not trial.status and _is_better(trial, here):
                return share
            share /= 2
        return 0.0


def _solve(costs: Vector, matrix: np.ndarray, room: Vector, low: Vector, high: Vector) -> Vector | None:
    """Magnified, because HiGHS's tolerances are absolute."""
    from scipy import optimize

    unit = 1e-3 * max(float((high - low).max()), 1e-300)
    reachable = np.maximum(matrix * low, matrix * high).sum(axis=1) > room
    constraints = [optimize.LinearConstraint(matrix[reachable], ub=room[reachable] / unit)] if reachable.any() else []
    result = optimize.milp(
        costs / (np.abs(costs).max() or 1.0), constraints=constraints, bounds=optimize.Bounds(low / unit, high / unit)
    )
    return np.clip(result.x * unit, low, high) if result.success else None
