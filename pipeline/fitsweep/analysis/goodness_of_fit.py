"""Tests of how well the model fits, for each response and overall."""

import math

import numpy as np
from scipy import special

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.portmanteau import portmanteau, simulated_residuals
from fitsweep.analysis.pure_error import replicate_groups
from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.config.base import EVERY
from fitsweep.findings.obstacles import Cause, unavailable
from fitsweep.findings.statistics import (
    Answer,
    ChiSquareTest,
    FTest,
    PortmanteauTest,
    PureError,
    Question,
    ResponseStatistics,
    Test,
)


class GoodnessOfFit:
    def __init__(self, linear: Linearisation) -> None:
        self._linear, self._settings, self._observed = linear, linear.settings, linear.observed
        self._groups = replicate_groups(linear.problem.setup)
        self._measured = linear.problem.transformed(linear.observed.value)
        self._everything = np.arange(len(linear.observed))
        self._entries = {
            linear.observed.responses[response]: np.flatnonzero(linear.observed.response == response)
            for response in np.unique(linear.observed.response)
        }
        self._obstacle: Cause | None = None
        if not linear.problem.objective.is_gaussian:
            self._obstacle = Cause.ERRORS_NOT_NORMAL
        elif linear.is_exact:
            self._obstacle = Cause.RESIDUALS_ARE_ROUNDING

    def variation_explained(self) -> float | None:
        total = sum(map(self._about_mean, self._entries.values()))
        return 1 - self._squares(self._everything) / total if total else None

    def pure_error(self) -> PureError:
        return self._pure_error(self._everything)

    def lack_of_fit(self) -> Test:
        only_response = next(iter(self._entries)) if len(self._entries) == 1 else ""
        return self._lack_of_fit(self._everything, only_response)

    def by_response(self) -> dict[str, ResponseStatistics]:
        simulated = None if self._obstacle else simulated_residuals(self._linear.basis)
        return {name: self._response(name, entries, simulated) for name, entries in self._entries.items()}

    def _response(self, name: str, entries: Indices, simulated: Matrix | None) -> ResponseStatistics:
        linear, about_mean = self._linear, self._about_mean(entries)
        return ResponseStatistics(
            values=len(entries),
            sum_of_squares=self._squares(entries),
            rms_residual=math.sqrt(np.mean(linear.residuals[entries] ** 2)),
            variation_explained=1 - self._squares(entries) / about_mean if about_mean else None,
            share_outside_2=_share_outside(linear.standardised[entries], 2) if linear.dof > 0 else None,
            regression=self._regression(entries, about_mean),
            lack_of_fit=self._lack_of_fit(entries, name),
            portmanteau=self._portmanteau(entries, simulated),
            reference=self._reference(entries, name),
        )

    def _squares(self, entries: Indices) -> float:
        return float(np.sum(self._linear.weighted[entries] ** 2))

    def _about_mean(self, entries: Indices) -> float:
        weights, measured = self._linear.precisions[entries] ** 2, self._measured[entries]
        return float(weights @ (measured - np.average(measured, weights=weights)) ** 2) if np.ptp(measured) else 0.0

    def _dof(self, entries: Indices) -> float:
        """Responses share the parameters, so each is charged its leverages: all p of them if it is the only one."""
        return round(len(entries) - float(self._linear.leverage[entries].sum()), 6)

    def _answer(self, question: Question, p_value: float, is_upper_bound: bool = False) -> Answer:
        significant = bool(p_value < 1 - self._settings.level)
        return Answer(question=question, significant=significant, p_value=p_value, is_upper_bound=is_upper_bound)

    def _f_test(self, question: Question, squares: float, dof: float, error_squares: float, error_dof: float) -> FTest:
        ratio = max(squares, 0.0) / dof / (error_squares / error_dof) if error_squares else math.inf
        answer = self._answer(question, special.fdtrc(dof, error_dof, ratio))
        return FTest(
            f=ratio,
            degrees_of_freedom=(dof, error_dof),
            p_value=answer.p_value,
            significant=answer.significant,
            conclusion=answer,
        )

    def _chi_square_test(self, question: Question, squares: float, dof: float) -> ChiSquareTest:
        answer = self._answer(question, special.chdtrc(dof, squares))
        return ChiSquareTest(
            chi_square=squares,
            degrees_of_freedom=(dof,),
            p_value=answer.p_value,
            significant=answer.significant,
            conclusion=answer,
        )

    def _regression(self, entries: Indices, about_mean: float) -> Test:
        count, squares = self._linear.inside.rank, self._squares(entries)
        if self._obstacle or count < 2 or len(entries) <= count:
            return unavailable(self._obstacle or Cause.NO_REGRESSION)
        return self._f_test(Question.REGRESSION, about_mean - squares, count - 1, squares, len(entries) - count)

    def _pure_error(self, entries: Indices) -> PureError:
        _, groups = np.unique(self._groups[entries], return_inverse=True)
        weights, residuals = self._linear.precisions[entries] ** 2, self._linear.residuals[entries]
        means = np.bincount(groups, weights * residuals) / np.bincount(groups, weights)
        squares = float(weights @ (residuals - means[groups]) ** 2)
        return PureError(sum_of_squares=squares, degrees_of_freedom=len(entries) - len(means))

    def _lack_of_fit(self, entries: Indices, name: str) -> Test:
        question, squares, dof = Question.LACK_OF_FIT, self._squares(entries), self._dof(entries)
        if self._obstacle or dof <= 0:
            return unavailable(self._obstacle or Cause.NO_SPARE_VALUES)
        if given := self._settings.pure_error.get(name):
            unscaled = float(self._observed.weight[entries] @ self._linear.residuals[entries] ** 2)
            given_dof = given.degrees_of_freedom
            return self._f_test(question, unscaled, dof, given.sd**2 * given_dof, given_dof)
        pure = self._pure_error(entries)
        pure_squares, pure_dof = pure.sum_of_squares, pure.degrees_of_freedom
        if pure_dof and pure_squares > 1e-20 * squares and dof > pure_dof:
            return self._f_test(question, squares - pure_squares, dof - pure_dof, pure_squares, pure_dof)
        if self._linear.noise_is_given:
            return self._chi_square_test(question, squares, dof)
        return unavailable(Cause.IDENTICAL_REPLICATES if pure_dof else Cause.NO_REPLICATES)

    def _portmanteau(self, entries: Indices, simulated: Matrix | None) -> Test:
        observed, covariates = self._observed, self._linear.problem.setup.model.covariates
        if self._obstacle or self._dof(entries) < 2:
            return unavailable(self._obstacle or Cause.FEW_SPARE_VALUES)
        if len(covariates) == 1 and not observed.time.any():
            predictor = observed.table.numbers(covariates[0])[observed.row[entries]]
            entries = entries[np.lexsort((predictor, observed.experiment[entries]))]
        others = None if simulated is None else simulated[:, entries]
        test = portmanteau(self._linear.weighted[entries], others, observed.experiment[entries], self._settings.max_lag)
        if test is None:
            return unavailable(Cause.SHORT_SERIES)
        answer = self._answer(Question.PORTMANTEAU, test.p_value, test.is_upper_bound)
        return PortmanteauTest(
            q=test.q,
            lags=test.lags,
            p_value=test.p_value,
            p_value_chi_square=special.chdtrc(test.lags, test.q),
            significant=answer.significant,
            conclusion=answer,
        )

    def _reference(self, entries: Indices, name: str) -> Test:
        sd, dof = self._settings.reference_sd.get(name, self._settings.reference_sd.get(EVERY)), self._dof(entries)
        if sd is None or dof <= 0:
            return unavailable(Cause.NO_REFERENCE_SD if sd is None else Cause.NO_SPARE_VALUES)
        scaled = (self._observed.value - self._linear.predictions)[entries] / sd
        test = self._chi_square_test(Question.REFERENCE, float(scaled @ scaled), dof)
        return test.updated(share_outside=_share_outside(scaled, special.ndtri(0.5 + self._settings.level / 2)))


def _share_outside(residuals: Vector, limit: float) -> float:
    return float(np.mean(np.abs(residuals) > limit))
