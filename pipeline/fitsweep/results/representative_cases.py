"""The cases that stand for a sweep, where only one or a few can be shown."""

from collections.abc import Mapping

import numpy as np

from fitsweep.analysis.case_fits import best_fits
from fitsweep.analysis.case_selection import select_cases
from fitsweep.archive.reader import Archive
from fitsweep.arrays import Indices
from fitsweep.errors import FitsweepError
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.statistics import InformationCriteria
from fitsweep.results.case_findings import case_findings
from fitsweep.results.summariser import summariser_of


def cases_with_most_data(archive: Archive, where: Mapping[str, object]) -> Indices:
    """Further replicates, and subsets that lie within another, are left out unless asked for."""
    chosen = dict(where)
    if "replicate" in archive.plan.axes:
        chosen.setdefault("replicate", 0)
    if "subset" in archive.plan.axes and "subset" not in chosen:
        chosen["subset"] = _widest_subsets(archive)
    return select_cases(archive.plan, chosen)


def representative_cases(archive: Archive, where: Mapping[str, object], most: int) -> list[int]:
    """A fitted case for each objective, model, and subset that lies within no other."""
    plan, loss = archive.plan, best_fits(archive).loss
    cases = cases_with_most_data(archive, where)
    if np.isnan(loss[cases]).all():
        cases = select_cases(plan, where)
    cases = cases[~np.isnan(loss[cases])]
    cases = summariser_of(archive).by_interest(cases, loss[cases])
    positions = dict(zip(plan.axes, np.unravel_index(cases, plan.case_shape))) if plan.axes else {}
    keys = np.column_stack([positions.get(axis, np.zeros(len(cases))) for axis in ("objective", "subset", "model")])
    return cases[np.unique(keys, axis=0, return_index=True)[1]][:most].tolist()


def representative_case(archive: Archive, where: Mapping[str, object]) -> int:
    """Among rival models, the one with the lowest AIC."""
    plan = archive.plan
    cases = representative_cases(archive, where, len(plan.axes.get("model", ())) or 1)
    if not cases:
        raise FitsweepError("No fit of these cases has converged. `fitsweep show` says why.")
    first = plan.coords(cases[0])
    rivals = [
        case
        for case in cases
        if all(plan.coords(case).get(axis) == first.get(axis) for axis in ("objective", "subset"))
    ]
    if len(rivals) == 1:
        return rivals[0]
    return rivals[int(np.argmin([_score(findings) for findings in case_findings(archive, np.array(rivals))]))]


def _score(findings: CaseFindings) -> float:
    criteria = findings.statistics and findings.statistics.criteria
    if isinstance(criteria, InformationCriteria) and criteria.aic is not None:
        return criteria.aic
    return findings.minima[0].loss


def _widest_subsets(archive: Archive) -> list[str]:
    from fitsweep.analysis.fit_analysis import with_measurements

    study = with_measurements(archive.study)
    entries = {label: subset.entries(study.observations) for label, subset in study.subsets.items()}
    widest: list[str] = []
    for label in sorted(entries, key=lambda label: -entries[label].sum()):
        if not any(entries[other][entries[label]].all() for other in widest):
            widest.append(label)
    return widest
