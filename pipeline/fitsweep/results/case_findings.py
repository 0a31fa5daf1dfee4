"""The findings of an archive's cases: read where they are stored and current, and otherwise computed."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from fitsweep.analysis.case_fits import read_case
from fitsweep.analysis.profile_verdicts import with_profiles
from fitsweep.archive.analyses import StoredAnalysis
from fitsweep.archive.reader import Archive
from fitsweep.arrays import Indices
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.profiles import CaseProfiles
from fitsweep.results.summariser import summariser_of

if TYPE_CHECKING:
    from fitsweep.analysis.base import AnalysedCase
    from fitsweep.execution.executor import Executor

# A run analyses and stores up to this many cases. Larger sweeps are analysed as they are looked at.
MOST_CASES_STORED = 2000
CASES_PER_TASK = 25


def analyse(archive: Archive, cases: Indices, executor: "Executor | None" = None) -> list["AnalysedCase"]:
    from fitsweep.analysis.base import analyse_cases

    size = min(CASES_PER_TASK, -(-len(cases) // 8) or 1)
    groups = (
        [read_case(archive, case) for case in cases[first : first + size]] for first in range(0, len(cases), size)
    )
    if executor:
        parts = executor.map(analyse_cases, ((group,) for group in groups))
    else:
        parts = [analyse_cases(archive.study, group) for group in groups]
    return [analysed for part in parts for analysed in part]


def stored_profiles(archive: Archive, cases: Indices) -> dict[int, CaseProfiles]:
    return StoredAnalysis(archive, "profiles").read(cases, CaseProfiles.model_validate)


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
        with_profiles(unrevised, profiles[case]) if case in profiles else unrevised
        for case, unrevised in zip(cases, findings)
    ]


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
