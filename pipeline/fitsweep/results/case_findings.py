"""The findings of an archive's cases: read where they are stored and current, and otherwise computed."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fitsweep.analysis.case_fits import read_cases
from fitsweep.analysis.profile_verdicts import with_profiles
from fitsweep.archive.analyses import StoredAnalysis
from fitsweep.archive.reader import Archive
from fitsweep.arrays import Indices, Vector
from fitsweep.findings.case import CaseFindings, ProfiledCase
from fitsweep.findings.profiles import CaseProfiles
from fitsweep.results.summariser import summariser_of
from fitsweep.study.plan import Plan

if TYPE_CHECKING:
    from fitsweep.analysis.base import AnalysedCase
    from fitsweep.execution.executor import Executor

# A run analyses and stores up to this many cases. Larger sweeps are analysed as they are looked at.
MOST_CASES_STORED = 2000
CASES_PER_TASK = 25
MOST_CASES_SHOWN, WHOLE_ALLOWANCES = 40, 4


def analyse(
    archive: Archive, cases: Indices, executor: "Executor | None" = None, check_all: bool = False
) -> list["AnalysedCase"]:
    from fitsweep.analysis.base import analyse_cases

    size = 1 if check_all else min(CASES_PER_TASK, -(-len(cases) // 8) or 1)
    allowances = [math.inf] * len(cases) if check_all else _allowances(archive.plan, cases).tolist()
    jobs = (
        (read_cases(archive, cases[first : first + size]), allowances[first : first + size])
        for first in range(0, len(cases), size)
    )
    parts = executor.map(analyse_cases, jobs) if executor else [analyse_cases(archive.study, *job) for job in jobs]
    return [analysed for part in parts for analysed in part]


def _allowances(plan: Plan, cases: Indices) -> Vector:
    """The cases that tables show share a few whole allowances, and all the others share one."""
    is_original = np.ones(len(cases), dtype=bool)
    if "replicate" in plan.axes:
        replicates = plan.position_along("replicate", cases)
        is_original = replicates == replicates.min(initial=plan.cases)
    is_shown = is_original & (np.cumsum(is_original) <= MOST_CASES_SHOWN)
    shown, others = int(is_shown.sum()), int((~is_shown).sum())
    return np.where(is_shown, min(WHOLE_ALLOWANCES / max(shown, 1), 1.0), 1 / max(others, 1))


def analysis_settings(archive: Archive) -> dict[str, Any]:
    return {section: archive.config.get(section) for section in ("derived", "statistics")}


def stored_profiles(archive: Archive, cases: Indices) -> dict[int, ProfiledCase]:
    return StoredAnalysis(archive, "profiles").read(cases, ProfiledCase.model_validate)


def case_findings(
    archive: Archive, cases: Indices, profiles: Mapping[int, CaseProfiles] | None = None
) -> list[CaseFindings]:
    """Revised by `profiles`, or else by those that are stored."""
    if stored := StoredAnalysis(archive, "analysis").read(cases, summariser_of(archive).case_type.model_validate):
        findings = [stored[case] for case in cases]
    else:
        findings = [analysed.findings for analysed in analyse(archive, cases)]
    if profiles is None:
        profiles = stored_profiles(archive, cases)
    return [
        _revised(archive, unrevised, profiles[case]) if case in profiles else unrevised
        for case, unrevised in zip(cases, findings)
    ]


def _revised(archive: Archive, findings: CaseFindings, profiled: CaseProfiles) -> CaseFindings:
    if isinstance(profiled, ProfiledCase) and profiled.checked and profiled.settings == analysis_settings(archive):
        findings = findings.updated(
            **{name: getattr(profiled.checked, name) for name in profiled.checked.model_fields_set}
        )
    return with_profiles(findings, profiled)


def minimum_ranks(archive: Archive) -> Callable[[Indices], np.ndarray]:
    """A function from fits to the ranks of their minima."""
    stored = StoredAnalysis(archive, "analysis").per_fit("minimum")
    known: dict[int, np.ndarray] = {}

    def compute(fits: Indices) -> np.ndarray:
        cases, starts = archive.plan.case_of(fits), archive.plan.start_of(fits)
        new = np.array([case for case in np.unique(cases) if case not in known], dtype=np.int64)
        known.update(zip(new.tolist(), (analysed.minimum for analysed in analyse(archive, new))))
        return np.array([known[case][start] for case, start in zip(cases.tolist(), starts.tolist())], dtype=np.int32)

    return stored.read if stored else compute
