"""The analysis of one case, in the steps that every kind of study shares."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from pkgutil import resolve_name
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from fitsweep.analysis.case_fits import CaseFits
from fitsweep.analysis.minima import Basin, group_without_model
from fitsweep.arrays import Matrix, Vector
from fitsweep.findings.base import NO_LIMITS, Statement
from fitsweep.findings.case import CaseFindings, Minimum, StartCounts
from fitsweep.findings.predictions import Simulation
from fitsweep.findings.warnings import EstimatorRemark, ModelRaised, NoneConverged, NotAnalysed, ReachedOnce
from fitsweep.model.python_model import UntrustedCode
from fitsweep.objectives.problem import Problem
from fitsweep.objectives.space import Space
from fitsweep.status import Remark, Status
from fitsweep.study.base import Case, Study
from fitsweep.study.kinds import kind_of

MOST_MINIMA_LISTED = 1000

OfStudy = TypeVar("OfStudy", bound=Study)
OfCase = TypeVar("OfCase", bound=Case)


class AnalysedCase(NamedTuple):
    findings: CaseFindings
    minimum: np.ndarray  # for each start, the rank of its minimum from 0, or -1


class Analysis(ABC, Generic[OfStudy, OfCase]):
    """Counts a case's starts and lists its minima. A kind of study says what more there is to find."""

    findings_type: ClassVar[type[CaseFindings]] = CaseFindings

    def __init__(self, study: OfStudy) -> None:
        self.study = study

    @abstractmethod
    def case_of(self, fits: CaseFits) -> OfCase: ...

    @abstractmethod
    def find_basins(self, case: OfCase, values: Matrix, losses: Vector) -> list[Basin]:
        """Group the converged fits, which are sorted by loss, best first. A fit that is at no minimum is left out."""

    @abstractmethod
    def describe(self, findings: CaseFindings, case: OfCase, values: Vector) -> CaseFindings:
        """Add what can be said of any point: the best fit, or the nearest miss where none is feasible."""

    @abstractmethod
    def simulate_guess(self, where: Mapping[str, object]) -> Simulation:
        """The first case that `where` picks, at the config's guess."""

    @abstractmethod
    def simulate_best(self, fits: CaseFits) -> Simulation:
        """The case must have a converged fit."""

    def new_findings(self, fits: CaseFits) -> CaseFindings:
        """What is known before any fit is looked at."""
        return self.findings_type(
            coords=self.study.plan.coords(fits.index),
            loss=None,
            new_minimum_chance=None,
            starts=_count_starts(fits),
            warnings=_warnings_about_starts(fits),
        )

    def parameter_space(self, fits: CaseFits) -> Space:
        """One that has all of the case's parameters."""
        return self.case_of(fits).problem.space

    def infer(
        self, findings: CaseFindings, case: OfCase, fits: CaseFits, basins: list[Basin], allowance: float
    ) -> CaseFindings:
        """Add what holds only at a minimum."""
        return findings

    def explain_failure(self, findings: CaseFindings, fits: CaseFits) -> CaseFindings:
        """Add what can be said when no fit has converged."""
        return findings

    def estimates(self, case: OfCase, values: Vector) -> dict[str, float]:
        return dict(zip(case.problem.space.names, values.tolist()))

    def doubts_about_search(self, findings: CaseFindings) -> list[Statement]:
        is_reached_once = findings.minima[0].starts == 1 and bool(findings.estimates)
        return [ReachedOnce(starts=findings.starts.done)] if is_reached_once else []

    def analyse(self, fits: CaseFits, allowance: float = 1.0) -> AnalysedCase:
        """`allowance` is the case's share of what a sweep may spend on checks, beyond a share of its own fits' cost."""
        findings = self.new_findings(fits)
        ranks = np.full(len(fits.status), -1, dtype=np.int32)
        if not len(ranking := fits.ranking):
            return AnalysedCase(self.explain_failure(self._with_nearest_miss(findings, fits), fits), ranks)
        try:
            findings, basins = self._with_best_fit(findings, fits, allowance)
        except UntrustedCode:
            findings, basins = self._from_losses_alone(findings, fits)
        for rank, basin in enumerate(basins):
            ranks[ranking[basin.members]] = rank
        return AnalysedCase(findings, ranks)

    def _with_best_fit(
        self, findings: CaseFindings, fits: CaseFits, allowance: float
    ) -> tuple[CaseFindings, list[Basin]]:
        case = self.case_of(fits)
        values, losses = fits.estimate[np.ix_(fits.ranking, case.positions)], fits.loss[fits.ranking]
        basins = self.find_basins(case, values, losses)
        estimates = [self.estimates(case, values[basin.members[0]]) for basin in basins[:MOST_MINIMA_LISTED]]
        findings, best = self._with_minima(findings, basins, losses, estimates), basins[0].members[0]
        start = fits.ranking[best]
        initial_loss = case.problem.loss(case.problem.space.nearest_point(fits.guess[start, case.positions]))
        findings = findings.updated(initial_loss=initial_loss, iterations=int(fits.iterations[start]))
        return self.describe(self.infer(findings, case, fits, basins, allowance), case, values[best]), basins

    def _from_losses_alone(self, findings: CaseFindings, fits: CaseFits) -> tuple[CaseFindings, list[Basin]]:
        values, losses = fits.estimate[fits.ranking], fits.loss[fits.ranking]
        basins = group_without_model(losses, [None] * len(losses), resolved=False)
        rows = (zip(self.study.plan.parameters, values[basin.members[0]]) for basin in basins[:MOST_MINIMA_LISTED])
        estimates = [{name: value for name, value in row if not np.isnan(value)} for row in rows]
        findings = self._with_minima(findings, basins, losses, estimates)
        return findings.updated(warnings=(*findings.warnings, NotAnalysed())), basins

    def _with_minima(
        self, findings: CaseFindings, basins: Sequence[Basin], losses: Vector, estimates: Sequence[dict[str, float]]
    ) -> CaseFindings:
        # Minima whose losses differ by rounding alone are put in order by a rule, and are given the lowest of them.
        lowest = np.minimum.accumulate([losses[basin.members[0]] for basin in reversed(basins)])[::-1]
        minima = [
            Minimum(loss=loss, estimates=named, starts=len(basin.members), resolved=basin.resolved)
            for basin, named, loss in zip(basins, estimates, lowest)
        ]
        findings = findings.updated(
            loss=losses[0],
            estimates=estimates[0],
            standard_errors=dict.fromkeys(estimates[0]),
            limits=dict.fromkeys(estimates[0], NO_LIMITS),
            minima=minima,
            minima_found=len(basins),
            new_minimum_chance=sum(len(basin.members) == 1 for basin in basins) / len(losses),
            fits_on_plateaus=len(losses) - sum(len(basin.members) for basin in basins),
        )
        return findings.updated(warnings=(*findings.warnings, *self.doubts_about_search(findings)))

    def _with_nearest_miss(self, findings: CaseFindings, fits: CaseFits) -> CaseFindings:
        missed = fits.estimate[fits.status == Status.INFEASIBLE][:MOST_MINIMA_LISTED]
        if not len(missed):
            return findings
        try:
            case = self.case_of(fits)
        except UntrustedCode:
            return findings
        nearest = min(missed[:, case.positions], key=lambda values: _worst_violation(case.problem, values))
        return self.describe(findings, case, nearest)


def analysis_of(study: Study) -> Analysis:
    return resolve_name(kind_of(study.config).analysis)(study)


def analyse_cases(study: Study, cases: Sequence[CaseFits], allowances: Sequence[float]) -> list[AnalysedCase]:
    analysis = analysis_of(study)
    with np.errstate(all="ignore"):
        return [analysis.analyse(fits, allowance) for fits, allowance in zip(cases, allowances)]


def _worst_violation(problem: Problem, values: Vector) -> float:
    derivatives = problem.derivatives(problem.space.to_point(values), np.zeros(0, dtype=np.int64))
    if derivatives.status:
        return np.inf
    return float((derivatives.excess / (derivatives.sizes + 1e-300)).max(initial=0.0))


def _failures(fits: CaseFits) -> Counter[Status]:
    codes, counts = np.unique(fits.status[fits.status > Status.CONVERGED], return_counts=True)
    return Counter(dict(zip(map(Status, codes), counts.tolist())))


def _count_starts(fits: CaseFits) -> StartCounts:
    return StartCounts(
        planned=len(fits.status),
        done=int((fits.status != Status.PENDING).sum()),
        converged=int((fits.status == Status.CONVERGED).sum()),
        failures={status.label: count for status, count in _failures(fits).most_common()},
    )


def _warnings_about_starts(fits: CaseFits) -> tuple[Statement, ...]:
    warnings: list[Statement] = [EstimatorRemark(remark=Remark(code)) for code in np.unique(fits.remark) if code]
    warnings += [ModelRaised(fits=count, message=message) for message, count in fits.messages.items()]
    if not len(fits.ranking) and (failures := _failures(fits)):
        warnings.append(NoneConverged(commonest=failures.most_common(1)[0][0]))
    return tuple(warnings)
