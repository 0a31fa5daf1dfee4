"""Computes an archive's findings, profiles and designs, and stores them in it."""

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from fitsweep.analysis.case_fits import read_case
from fitsweep.analysis.case_selection import select_cases
from fitsweep.api.compute import Compute
from fitsweep.archive.analyses import CaseJson, StoredAnalysis, store_analysis
from fitsweep.archive.reader import Archive
from fitsweep.arrays import Indices
from fitsweep.errors import FitsweepError, InputError
from fitsweep.findings.base import Finding, to_json
from fitsweep.findings.case import ProfiledCase
from fitsweep.findings.design import CaseDesign, Designs
from fitsweep.findings.sweep import Summary
from fitsweep.report.wording import worded_json
from fitsweep.results.case_findings import MOST_CASES_STORED, analyse, analysis_settings, case_findings, stored_profiles
from fitsweep.results.representative_cases import cases_with_most_data
from fitsweep.results.summary import summarise

if TYPE_CHECKING:
    from fitsweep.execution.executor import Executor
    from fitsweep.study.base import Study

log = logging.getLogger(__name__)


def needs_analysis(archive: Archive) -> bool:
    """The first release's analysis is still shown, but its limits and verdicts were never checked."""
    if archive.plan.cases > MOST_CASES_STORED:
        return False
    stored = StoredAnalysis(archive, "analysis")
    return not stored or stored.is_of_first_release


def store_findings(archive: Archive, executor: "Executor | None") -> None:
    analysed = analyse(archive, np.arange(archive.plan.cases), executor)
    cases = [case.findings for case in analysed]

    def by_parameter(rows: list[Mapping[str, object]], missing: object, dtype: type) -> tuple[tuple[str], np.ndarray]:
        cells = [[row.get(name, missing) for name in archive.plan.parameters] for row in rows]
        return ("parameter",), np.array(cells, dtype)

    arrays = {
        "loss": ((), np.array([case.loss for case in cases], dtype=float)),
        "estimate": by_parameter([case.estimates for case in cases], None, float),
        "standard_error": by_parameter([case.standard_errors for case in cases], None, float),
        "verdict": by_parameter([to_json(case.identifiability) for case in cases], "", object),
        "minimum": (("start",), np.array([case.minimum for case in analysed])),
    }
    store_analysis(archive, "analysis", _as_json(dict(enumerate(cases))), arrays)


def profile_archive(archive: Archive, level: float | None, where: Mapping[str, object], compute: Compute) -> Summary:
    """Of a sweep with replicates, only replicate 0 unless others are asked for."""
    level = archive.settings.statistics.level if level is None else level
    if not 0 < level < 1:
        raise InputError(f"the level must lie between 0 and 1, as 0.95 does, not {level:g}.")
    where = {"replicate": 0, **where} if "replicate" in archive.plan.axes else where
    cases, stored = select_cases(archive.plan, where), stored_profiles(archive, np.arange(archive.plan.cases))
    profiles = {case: profiled for case, profiled in stored.items() if profiled.level == level}
    if len(missing := cases[~np.isin(cases, list(profiles))]):
        with compute.executor_for(lambda: _prepared_fit(archive)) as executor:
            profiles |= _compute_profiles(archive, missing, level, executor)
        _try_to_store(archive, "profiles", stored | profiles)
    return summarise(archive, where, profiles=profiles)


def design_archive(archive: Archive, where: Mapping[str, object]) -> Designs:
    from fitsweep.analysis.design import design_case
    from fitsweep.analysis.fit_analysis import with_measurements

    plan, cases, designs = archive.plan, cases_with_most_data(archive, where), {}
    for case, findings in zip(cases.tolist(), case_findings(archive, cases, {})):
        if findings.minima:
            alike = select_cases(plan, {name: label for name, label in findings.coords.items() if name != "model"})
            rivals = [read_case(archive, other) for other in alike if other != case]
            fitted = [rival for rival in rivals if len(rival.ranking)]
            study = with_measurements(archive.study)
            designs[case] = design_case(study, read_case(archive, case), findings, fitted)
    stored = StoredAnalysis(archive, "design").read(np.arange(plan.cases), CaseDesign.model_validate)
    _try_to_store(archive, "design", stored | designs)
    return Designs(complete=archive.done == plan.fits, cases=tuple(designs.values()))


def _prepared_fit(archive: Archive) -> "Study":
    from fitsweep.analysis.fit_analysis import with_measurements

    study = with_measurements(archive.study)
    study.prepare()
    return study


def _compute_profiles(archive: Archive, cases: Indices, level: float, executor: "Executor") -> dict[int, ProfiledCase]:
    """And finish the checks that the run's budget left."""
    from fitsweep.analysis.profiles import profile_parameter

    findings = dict(zip(cases.tolist(), case_findings(archive, cases, {})))
    unchecked = np.array([case for case in findings if findings[case].has_unchecked_limits], dtype=np.int64)
    analysed = analyse(archive, unchecked, executor, check_all=True)
    checked = {case: one.findings for case, one in zip(unchecked.tolist(), analysed)}
    names, jobs = {}, []
    for case, own in (findings | checked).items():
        names[case], fits = [] if own.hopeless else list(own.estimates), read_case(archive, case).only_best()
        jobs += [(fits, own.estimates, name, level) for name in names[case]]
    profiles, profiled = iter(executor.map(profile_parameter, jobs)), {}
    for case in names:
        profiled[case] = ProfiledCase(level=level, parameters={name: next(profiles) for name in names[case]})
        if case in checked:
            profiled[case] = profiled[case].updated(checked=checked[case], settings=analysis_settings(archive))
    return profiled


def _as_json(findings: Mapping[int, Finding]) -> dict[int, CaseJson]:
    return {case: CaseJson(worded_json(finding), to_json(finding)) for case, finding in findings.items()}


def _try_to_store(archive: Archive, name: str, findings: Mapping[int, Finding]) -> None:
    """A read-only archive can still be profiled."""
    try:
        store_analysis(archive, name, _as_json(findings))
    except FitsweepError as error:
        log.warning(f"The {name} could not be stored. {error}")
