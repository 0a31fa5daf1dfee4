"""Gathers the findings of an archive's cases, with what they show together."""

import functools
from collections.abc import Mapping

import numpy as np

from fitsweep.analysis.across_cases import along, lowest_losses, movements
from fitsweep.analysis.case_selection import select_cases
from fitsweep.analysis.replicate_spread import Replicates
from fitsweep.analysis.rival_models import compare_models
from fitsweep.archive.reader import Archive
from fitsweep.arrays import Indices
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.profiles import CaseProfiles
from fitsweep.findings.sweep import ReplicateSpread, Summary
from fitsweep.results.case_findings import MOST_CASES_STORED, case_findings
from fitsweep.results.progress import progress_of
from fitsweep.results.stored_solutions import derived_values, solutions_of
from fitsweep.results.subset_findings import SubsetFindings
from fitsweep.results.summariser import summariser_of


def summarise(
    archive: Archive,
    where: Mapping[str, object],
    most: int | None = None,
    profiles: Mapping[int, CaseProfiles] | None = None,
) -> Summary:
    """Of a sweep too large to have its analysis stored, `most` limits the cases."""
    config, summariser = archive.settings, summariser_of(archive)
    cases = shown = select_cases(archive.plan, where)
    if most and len(cases) > MOST_CASES_STORED:
        shown = summariser.sample(cases, where, most)
    findings, left_out = case_findings(archive, shown, profiles), len(cases) - len(shown)
    subsets = SubsetFindings(archive)
    summary = Summary(
        **progress_of(archive).given_fields(),
        cases=tuple(findings),
        cases_left_out=left_out,
        models=compare_models(findings, config),
        replicates=_replicate_spreads(archive, cases, dict(zip(shown.tolist(), findings))),
        movements=movements(findings, [axis for axis in summariser.compared_axes if axis != "replicate"], subsets),
        leave_one_out=subsets.leave_one_out(findings),
        left_out_of=subsets.left_out,
        lowest=() if left_out else lowest_losses(findings, config.sweep.values),
    )
    return summariser.extended(summary)


def _replicate_spreads(
    archive: Archive, cases: Indices, analysed: Mapping[int, CaseFindings]
) -> tuple[ReplicateSpread, ...]:
    """For each case of which some replicate is analysed, since only that says what the data determine."""
    plan, settings = archive.plan, archive.settings.sweep.replicates
    if settings is None:
        return ()
    originals = plan.moved_to("replicate", 0, cases)
    is_judged = np.isin(originals, plan.moved_to("replicate", 0, np.array(list(analysed), dtype=np.int64)))
    cases, originals = cases[is_judged], originals[is_judged]
    if len(cases) == len(analysed):
        groups = along(solutions_of(archive, cases, analysed), "replicate")
    else:
        parts = (solutions_of(archive, cases[originals == original], analysed) for original in np.unique(originals))
        groups = [group for part in parts for group in along(part, "replicate")]
    level, derive = archive.settings.statistics.level, functools.partial(derived_values, archive)
    return tuple(Replicates(members, settings).spread(coords, level, derive) for coords, members in groups)
