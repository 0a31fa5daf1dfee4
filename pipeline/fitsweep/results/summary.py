"""Gathers the findings of an archive's cases, with what they show together."""

from collections.abc import Mapping

import numpy as np

from fitsweep.analysis.across_cases import Replicate, lowest_losses, movements, replicate_spread
from fitsweep.analysis.case_fits import best_fits
from fitsweep.analysis.case_selection import select_cases
from fitsweep.analysis.rival_models import compare_models
from fitsweep.archive.reader import Archive
from fitsweep.arrays import Indices
from fitsweep.findings.profiles import CaseProfiles
from fitsweep.findings.sweep import Summary
from fitsweep.results.case_findings import MOST_CASES_STORED, case_findings
from fitsweep.results.progress import progress_of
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
    if left_out and config.sweep.replicates:
        replicates = _best_estimates(archive, cases)
    else:
        replicates = [Replicate.of(case) for case in findings if case.minima]
    summary = Summary(
        **progress_of(archive).given_fields(),
        cases=tuple(findings),
        cases_left_out=left_out,
        models=compare_models(findings, config),
        replicates=replicate_spread(replicates, config),
        movements=movements(findings, [axis for axis in summariser.compared_axes if axis != "replicate"]),
        lowest=() if left_out else lowest_losses(findings, config.sweep.values),
    )
    return summariser.extended(summary)


def _best_estimates(archive: Archive, cases: Indices) -> list[Replicate]:
    """Without analysing the cases, and so without derived quantities."""
    best, plan, replicates = best_fits(archive), archive.plan, []
    for case in cases[best.start[cases] >= 0].tolist():
        estimates = {name: value for name, value in zip(plan.parameters, best.estimate[case]) if not np.isnan(value)}
        replicates.append(Replicate(plan.coords(case), estimates, {}))
    return replicates
