"""Whether a loss is the model's or the integrator's: it is evaluated again at a much tighter tolerance.

A search exploits integration error, so a minimum can lie below the true one, or be no minimum at all.
"""

import bisect
import functools
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.config.solver import LEAST_RTOL, SolverSettings
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.problem import Problem
from fitsweep.status import Status

# A change of the loss is visible beyond this share of its rise over one standard error.
VISIBLE = 0.01
# As shares of a visible change: losses that count as one, and a change that needs no closer look.
SAME_LOSS, WITH_EASE = 1e-4, 0.1
# A check is this many decades tighter, and at least this tight: at loose tolerances the steps hardly depend on them.
CHECK_DECADES, LOOSEST_CHECK = 2, 1e-10
# Residuals below this share of a response's range are only numerical error.
EXACT = 1e-7
# No tolerance makes predictions surely agree to less than this share of their size.
ATTAINABLE = 1e-9
SMALL_JACOBIAN = 1000

Verified = TypeVar("Verified", bound=Problem)


class Verification(NamedTuple, Generic[Verified]):
    """If the loss has not settled, this is about the tightest tolerance at which it could be evaluated."""

    problem: Verified  # at the loosest tolerance that serves; the given one itself, if that does
    rtol: float
    loss: float  # of `problem`
    moved: float  # from the loss at the given tolerance to the most accurate one that was found
    uncertainty: float  # how far `loss` is from the one that it was compared with; NaN if there was none
    is_settled: bool
    # Why the tighter integration failed. None if it did not: a loss that has not settled then keeps moving.
    failure: Status | None


class _Outcome(NamedTuple):
    failure: Status | None
    loss: float
    residuals: Vector  # whose sum of squares has the loss's curvature; none if there are no such


class Verifier(ABC, Generic[Verified]):
    """Verifies points of one problem. Level n is its twin at a tolerance n decades tighter, built when first needed."""

    def __init__(self, problem: Verified, solver: SolverSettings, is_integrated: bool) -> None:
        self._solver = solver
        self._is_integrated = is_integrated
        self._twins = {(0, True): problem}
        self._confirmed: list[float] = []  # in order
        self._last_level = _decades(solver.rtol / LEAST_RTOL)
        self._loosest_check = _decades(solver.rtol / LOOSEST_CHECK)
        # The tightest tolerance of all can only be compared with a looser one.
        self._first_check = self._check_level(0) or -1

    @abstractmethod
    def _twin(self, solver: SolverSettings, derivatives: bool) -> Verified: ...

    @abstractmethod
    def _visible_change(self, loss: float) -> float: ...

    @abstractmethod
    def _is_negligible(self, point: Vector, level: int, check: int) -> bool:
        """Whether a change between these levels that looks visible is of no account after all."""

    def confirms(self, point: Vector, loss: float) -> bool:
        """The quick test of the problem's own loss at a point: one evaluation. If it fails, `verify` decides.

        Most starts end in the same few minima, so a loss that repeats one which passed is not tested again.
        """
        if not self._is_integrated:
            return True
        visible, confirmed = self._visible_change(loss), self._confirmed
        place = bisect.bisect_left(confirmed, loss - SAME_LOSS * visible)
        if place < len(confirmed) and confirmed[place] <= loss + SAME_LOSS * visible:
            return True
        if passes := abs(self._tighter_loss(point) - loss) <= WITH_EASE * visible:
            confirmed.insert(place, loss)
        return passes

    def verify(self, point: Vector, tightened: Verified | None = None) -> Verification[Verified]:
        """The loosest tolerance at which the loss has settled, none looser than a problem that this returned before."""
        first = next((level for (level, _), twin in self._twins.items() if twin is tightened), 0)

        @functools.cache
        def at(level: int) -> _Outcome:
            # The loss that is vouched for is that of the problem which the caller has.
            problem = self._at(level, derivatives=level == first)
            if status := problem.evaluate(point):
                return _Outcome(Status(status), math.nan, np.zeros(0))
            return _Outcome(None, problem.last_loss, self._last_residuals(problem))

        def result(level: int, check: int, is_settled: bool, failure: Status | None = None) -> Verification[Verified]:
            return Verification(
                problem=self._at(level, derivatives=True),
                rtol=self._solver_at(level).rtol,
                loss=at(level).loss,
                moved=at(max(level, check)).loss - at(0).loss,
                uncertainty=abs(at(level).loss - at(check).loss) if level != check or is_settled else math.nan,
                is_settled=is_settled,
                failure=failure,
            )

        compared, failure = (first, first), at(first).failure
        if not self._is_integrated:
            return result(*compared, failure is None, failure)
        for level in range(first, max(self._last_level, first + 1)):
            check = self._check_level(level)
            failure = at(check).failure
            # If that is more than the integrator can do, the tightest level that it can do has to serve.
            check = next((other for other in range(check, level, -1) if not at(other).failure), level)
            if level == self._last_level:
                check = level - 1
            if check == level or at(level).failure or at(check).failure:
                continue
            if self._agree(at(level), at(check)) or self._is_negligible(point, level, check):
                return result(level, check, True)
            compared = max(level, check), min(level, check)
        return result(*compared, False, failure)

    def _agree(self, outcome: _Outcome, checked: _Outcome) -> bool:
        """An error that the parameters can absorb moves them more than the loss, but no more than the residuals."""
        visible, shift = self._visible_change(checked.loss), outcome.residuals - checked.residuals
        return abs(outcome.loss - checked.loss) <= visible and bool(shift @ shift <= VISIBLE * visible)

    def _last_residuals(self, problem: Verified) -> Vector:
        return np.zeros(0)

    def _tighter_loss(self, point: Vector) -> float:
        return self._at(self._first_check).loss(point)

    def _check_level(self, level: int) -> int:
        return min(max(level + CHECK_DECADES, self._loosest_check), self._last_level)

    def _solver_at(self, level: int) -> SolverSettings:
        return self._solver.tightened(10.0**-level) if level else self._solver

    def _at(self, level: int, derivatives: bool = False) -> Verified:
        if (level, derivatives) not in self._twins:
            self._twins[level, derivatives] = self._twin(self._solver_at(level), derivatives)
        return self._twins[level, derivatives]


class FitVerifier(Verifier[FitProblem]):
    def __init__(self, problem: FitProblem) -> None:
        super().__init__(problem, problem.setup.solver, problem.can_loosen)
        self._problem = problem
        self._degrees_of_freedom = len(problem.setup.observations) - len(problem.space)

    def _twin(self, solver: SolverSettings, derivatives: bool) -> FitProblem:
        problem = self._problem
        setup = replace(problem.setup, solver=solver)
        return problem.sharing_targets(FitProblem(setup, problem.space, problem.objective, derivatives))

    def _last_residuals(self, problem: FitProblem) -> Vector:
        return problem.evaluation.residuals.copy() if problem.is_smooth else np.zeros(0)

    def _tighter_loss(self, point: Vector) -> float:
        """A twin saves the derivatives, but for a small problem it takes longer to build than a whole fit."""
        problem = self._problem
        if self._solver.atol is not None or problem.evaluation.jacobian.size > SMALL_JACOBIAN:
            return super()._tighter_loss(point)
        with problem.loosened(10.0**-self._first_check):
            return problem.loss(point)

    def _solver_at(self, level: int) -> SolverSettings:
        """A given atol may be above the states themselves, where a few decades less would change no step."""
        solver = super()._solver_at(level)
        if level <= 0 or solver.atol is None:
            return solver
        sizes = [np.abs(values).max() for values in self._by_response(self._problem.setup.observations.value)]
        largest = solver.rtol * float(min(filter(None, sizes), default=math.inf))

        def lowered(atol: float) -> float:
            return min(atol * 10.0**-level, largest)

        if isinstance(solver.atol, dict):
            return solver.model_copy(update={"atol": {name: lowered(atol) for name, atol in solver.atol.items()}})
        return solver.model_copy(update={"atol": lowered(solver.atol)})

    def _visible_change(self, loss: float) -> float:
        return VISIBLE * self._problem.objective.statistics.unit(loss, self._degrees_of_freedom)

    def _is_negligible(self, point: Vector, level: int, check: int) -> bool:
        """Without noise in the data the unit is itself numerical error, and any change at all looks visible."""
        values, measured = self._problem.space.to_values(point), self._problem.setup.observations.value
        loose, tight = (self._at(other).predict(values) for other in (level, check))
        transformed, targets = self._problem.transformed, self._problem.targets
        ranges = [float(np.ptp(part)) for part in self._by_response(targets)]
        if all(self._is_within(transformed(predicted) - targets, EXACT, ranges) for predicted in (loose, tight)):
            return True
        sizes = [np.abs(part).max() for part in self._by_response(np.maximum(np.abs(measured), np.abs(tight)))]
        return level >= self._last_level - CHECK_DECADES and self._is_within(loose - tight, ATTAINABLE, sizes)

    def _is_within(self, errors: Vector, share: float, sizes: list[float]) -> bool:
        return all(np.abs(part).max() <= share * size for part, size in zip(self._by_response(errors), sizes))

    def _by_response(self, values: Vector) -> list[Vector]:
        response = self._problem.setup.observations.response
        return [values[response == number] for number in np.unique(response)]


def _decades(ratio: float) -> int:
    """Rounded up, except for rounding error."""
    return math.ceil(math.log10(ratio) - 1e-6)
