"""Tests of how well the model fits, for each response and overall."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fitsweep.analysis.hypothesis_tests import Tester
from fitsweep.analysis.lack_of_fit import LackOfFit, is_met_exactly, spare_values
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.portmanteau import SHORTEST_SERIES, Portmanteau, Series, portmanteau_tests
from fitsweep.analysis.pure_error import pure_error, replicate_groups
from fitsweep.analysis.regression import Regression
from fitsweep.analysis.reweighting import Reweighted, entries_by_response, has_given_noise, reweighted
from fitsweep.arrays import EPSILON, Indices, Vector
from fitsweep.config.base import EVERY
from fitsweep.findings.obstacles import Cause, unavailable
from fitsweep.findings.statistics import PortmanteauTest, PureError, Question, ResponseStatistics, Test

# A robust loss is not judged by residuals beyond this many deviations, as their median size measures those.
OUTLYING = 4.0


class _Variation(NamedTuple):
    """Weighted sums of squares, without any outliers."""

    residual: float
    about_mean: float
    outliers: int


class GoodnessOfFit:
    def __init__(self, linear: Linearisation) -> None:
        self._linear, self._settings, self._observed = linear, linear.settings, linear.observed
        self._replicates = replicate_groups(linear.problem.setup, linear.settings.repeat_tolerance)
        self._measured = linear.problem.transformed(linear.observed.value)
        self._entries = entries_by_response(linear)
        self._tester = Tester(linear.settings, len(self._entries))
        self._regression = Regression(linear, self._tester)
        self._variations = {name: self._variation(entries) for name, entries in self._entries.items()}
        self._obstacle: Cause | None = None
        if not linear.problem.objective.is_gaussian:
            self._obstacle = Cause.ERRORS_NOT_NORMAL
        elif linear.is_exact:
            self._obstacle = Cause.RESIDUALS_ARE_ROUNDING

    @functools.cached_property
    def reweighted(self) -> Reweighted:
        return reweighted(self._linear)

    def variation_explained(self) -> float | None:
        """Responses that differ in noise count in units of their own."""
        linear, residual, about_mean = self._linear, 0.0, 0.0
        for name, variation in self._variations.items():
            variance = linear.row_variances[self._entries[name][0]] if linear.groups.is_by_response else 1.0
            if variance > 0:
                residual += variation.residual / variance
                about_mean += variation.about_mean / variance
        return 1 - residual / about_mean if about_mean else None

    def pure_error(self, name: str | None = None) -> PureError:
        """Of one response, or of all."""
        linear, entries = self._linear, slice(None) if name is None else self._entries[name]
        return pure_error(linear.residuals[entries], linear.precisions[entries] ** 2, self._replicates[entries])

    def lack_of_fit(self) -> Test:
        return unavailable(self._obstacle) if self._obstacle else self._lack_of_fit.overall()

    def by_response(self) -> dict[str, ResponseStatistics]:
        return {name: self._response(name, entries) for name, entries in self._entries.items()}

    @property
    def _tested(self) -> Linearisation:
        """Under one weight for all, a noisy response pulls the fit off a precise one, which would pass for a misfit."""
        return self.reweighted.linear if self._linear.groups.is_by_response else self._linear

    @functools.cached_property
    def _lack_of_fit(self) -> LackOfFit:
        return LackOfFit(self._linear, self._tested, self._entries, self._replicates)

    def _response(self, name: str, entries: Indices) -> ResponseStatistics:
        linear, variation = self._linear, self._variations[name]
        tests: tuple[Test, Test, Test]
        if self._obstacle:
            tests = (unavailable(self._obstacle),) * 3
        else:
            regression = self._regression.test(entries, variation.about_mean, has_given_noise(linear, entries))
            tests = regression, self._lack_of_fit.of_response(name, self._tester), self._portmanteau[name]
        regression, lack_of_fit, portmanteau = tests
        statistics = ResponseStatistics(
            values=len(entries),
            sum_of_squares=float(linear.weighted[entries] @ linear.weighted[entries]),
            rms_residual=math.sqrt(np.mean(linear.residuals[entries] ** 2)),
            variation_explained=1 - variation.residual / variation.about_mean if variation.about_mean else None,
            share_outside_2=_share_outside(linear.standardised[entries], 2) if linear.dof > 0 else None,
            regression=regression,
            lack_of_fit=lack_of_fit,
            portmanteau=portmanteau,
            reference=self._reference(entries, name),
        )
        return statistics.updated(outliers=variation.outliers) if variation.outliers else statistics

    def _variation(self, entries: Indices) -> _Variation:
        linear, kept = self._linear, self._without_outliers(entries)
        weights, measured = linear.precisions[kept] ** 2, self._measured[kept]
        about_mean = 0.0
        if np.ptp(measured) > 100 * EPSILON * np.abs(measured).max():
            about_mean = float(weights @ (measured - np.average(measured, weights=weights)) ** 2)
        return _Variation(float(linear.weighted[kept] @ linear.weighted[kept]), about_mean, len(entries) - len(kept))

    def _without_outliers(self, entries: Indices) -> Indices:
        """Those that a robust loss has discounted (Rousseeuw and Leroy, 1987). Any other loss answers for all."""
        linear = self._linear
        if linear.problem.objective.is_gaussian or not linear.statistics.has_likelihood or linear.is_exact:
            return entries
        sizes = np.abs(linear.weighted[entries])
        # The fit may pass through as many values as it has parameters.
        spare = np.sort(sizes)[-max(round(spare_values(linear, entries)), 1) :]
        return entries[sizes <= OUTLYING * np.median(spare) / special.ndtri(0.75)]

    @functools.cached_property
    def _portmanteau(self) -> dict[str, Test]:
        tested, tests, series = self._tested, dict[str, Test](), {}
        for name, entries in self._entries.items():
            tests[name] = unavailable(Cause.FEW_SPARE_VALUES)
            if spare_values(tested, entries) < 2:
                continue
            ordered = self._in_order(entries)
            one = Series(ordered, self._observed.experiment[ordered], self._settings.max_lag)
            if is_met_exactly(self._linear, tested, entries):
                tests[name] = unavailable(Cause.RESIDUALS_ARE_ROUNDING)
            elif one.longest < SHORTEST_SERIES:
                tests[name] = unavailable(Cause.SHORT_SERIES)
            else:
                series[name] = one
        significance = self._tester.significance(Question.PORTMANTEAU) / len(self._entries)
        for name, outcome in portmanteau_tests(tested.weighted, tested.basis, series, significance).items():
            tests[name] = self._portmanteau_test(outcome)
        return tests

    def _in_order(self, entries: Indices) -> Indices:
        """By time, or else by the only predictor."""
        observed, covariates = self._observed, self._linear.problem.setup.model.covariates
        if len(covariates) != 1 or observed.time.any():
            return entries
        predictor = observed.table.numbers(covariates[0])[observed.row[entries]]
        return entries[np.lexsort((predictor, observed.experiment[entries]))]

    def _portmanteau_test(self, outcome: Portmanteau) -> PortmanteauTest:
        answer = self._tester.answer(Question.PORTMANTEAU, outcome.p_value)
        answer = answer.updated(is_upper_bound=outcome.is_upper_bound, pattern=outcome.pattern, lag=outcome.lag)
        return PortmanteauTest(
            q=outcome.q,
            lags=outcome.lags,
            p_value=outcome.p_value,
            p_value_chi_square=special.chdtrc(outcome.lags, outcome.q),
            correlation=outcome.correlation,
            expected_correlation=outcome.expected_correlation,
            pattern=outcome.pattern if answer.significant else None,
            significant=answer.significant,
            conclusion=answer,
        )

    def _reference(self, entries: Indices, name: str) -> Test:
        sd = self._settings.reference_sd.get(name, self._settings.reference_sd.get(EVERY))
        if sd is None:
            return unavailable(Cause.NO_REFERENCE_SD)
        tested = self._linear if self._obstacle else self._tested
        if (dof := spare_values(tested, entries)) <= 0:
            return unavailable(Cause.NO_SPARE_VALUES)
        scaled = (self._observed.value - tested.predictions)[entries] / sd
        test = self._tester.chi_square_test(Question.REFERENCE, float(scaled @ scaled), dof)
        limit = special.ndtri(1 - self._tester.significance(Question.REFERENCE) / 2)
        return test.updated(share_outside=_share_outside(scaled, limit))


def _share_outside(residuals: Vector, limit: float) -> float:
    return float(np.mean(np.abs(residuals) > limit))
