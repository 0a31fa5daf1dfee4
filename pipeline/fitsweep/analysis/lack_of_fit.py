"""Tests whether the residuals exceed the noise, as replicates, given deviations or the config measure it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from fitsweep.analysis.hypothesis_tests import Tester
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.pure_error import pure_error
from fitsweep.analysis.reweighting import has_given_noise, rounding_error
from fitsweep.arrays import Indices
from fitsweep.findings.obstacles import Cause, unavailable
from fitsweep.findings.statistics import HypothesisTest, Question, Test

_QUESTION = Question.LACK_OF_FIT


class _Squares(NamedTuple):
    """Of weighted residuals: all of them, and their part that is scatter among replicates."""

    total: float
    dof: float
    pure: float
    pure_dof: int

    @property
    def has_pure_error(self) -> bool:
        return self.pure > 1e-20 * self.total and 0 < self.pure_dof < self.dof


class LackOfFit:
    """The residuals are those of `tested`, which is `linear` or its refit with a variance for each response."""

    def __init__(
        self, linear: Linearisation, tested: Linearisation, responses: Mapping[str, Indices], replicates: Indices
    ) -> None:
        self._linear, self._tested, self._responses = linear, tested, responses
        self._is_given = {name: has_given_noise(linear, entries) for name, entries in responses.items()}
        self._squares = {}
        for name, entries in responses.items():
            weights, residuals = linear.precisions[entries] ** 2, tested.residuals[entries]
            pure = pure_error(residuals, weights, replicates[entries])
            total, dof = float(weights @ residuals**2), spare_values(tested, entries)
            self._squares[name] = _Squares(total, dof, pure.sum_of_squares, pure.degrees_of_freedom)

    def of_response(self, name: str, tester: Tester) -> Test:
        entries, squares = self._responses[name], self._squares[name]
        if squares.dof > 0 and is_met_exactly(self._linear, self._tested, entries):
            return unavailable(Cause.RESIDUALS_ARE_ROUNDING)
        given = self._linear.settings.pure_error.get(name)
        if given is None or squares.dof <= 0:
            return _test(squares, self._is_given[name], tester)
        unscaled = float(self._linear.observed.weight[entries] @ self._tested.residuals[entries] ** 2)
        given_dof = given.degrees_of_freedom
        return tester.f_test(_QUESTION, unscaled, squares.dof, given.sd**2 * given_dof, given_dof)

    def overall(self) -> Test:
        linear, tester = self._linear, Tester(self._linear.settings)
        if len(self._responses) == 1:
            return self.of_response(next(iter(self._responses)), tester)
        has_one_variance = not linear.groups.is_by_response and not np.ptp(linear.groups.of_value)
        is_given = all(self._is_given.values())
        if (is_given or has_one_variance) and not linear.settings.pure_error:
            return _test(_sum(list(self._squares.values())), is_given, tester)
        return self._worst_response(tester)

    def _worst_response(self, tester: Tester) -> Test:
        """Sums of squares with unlike variances cannot be added. The lowest p-value allows for their number (Šidák)."""
        tests = {name: self.of_response(name, tester) for name in self._responses}
        made = {name: test for name, test in tests.items() if isinstance(test, HypothesisTest)}
        if not made:
            return next(iter(tests.values()))
        chances = {name: special.betainc(1, len(made), test.p_value) for name, test in made.items()}
        worst = min(chances, key=chances.__getitem__)
        answer = tester.answer(_QUESTION, chances[worst])
        named = [name for name in made if not answer.significant or tester.is_significant(_QUESTION, chances[name])]
        if len(named) < len(tests):
            answer = answer.updated(only=tuple(named))
        return made[worst].updated(p_value=answer.p_value, significant=answer.significant, conclusion=answer)


def is_met_exactly(linear: Linearisation, tested: Linearisation, entries: Indices) -> bool:
    """Whether these residuals of `tested` are only numerical error, though the others need not be."""
    residuals = linear.precisions[entries] * tested.residuals[entries]
    return bool(np.abs(residuals).max() <= rounding_error(linear, entries))


def spare_values(linear: Linearisation, entries: Indices) -> float:
    """Responses share the parameters, so each is charged its leverages: all p of them if it is the only one."""
    return round(len(entries) - float(linear.leverage[entries].sum()), 6)


def _sum(parts: list[_Squares]) -> _Squares:
    total, dof, pure, pure_dof = map(sum, zip(*parts))
    return _Squares(total, round(dof, 5), pure, pure_dof)


def _test(squares: _Squares, is_given: bool, tester: Tester) -> Test:
    total, dof, pure, pure_dof = squares
    if dof <= 0:
        return unavailable(Cause.NO_SPARE_VALUES)
    by_replicates = None
    if squares.has_pure_error:
        by_replicates = tester.f_test(_QUESTION, total - pure, dof - pure_dof, pure, pure_dof)
    if is_given:
        test = tester.chi_square_test(_QUESTION, total, dof)
        return test.beside(by_replicates) if by_replicates else test
    return by_replicates or unavailable(Cause.IDENTICAL_REPLICATES if pure_dof else Cause.NO_REPLICATES)
