"""The cases that stand for a sweep, where only one or a few can be shown."""

from collections.abc import Mapping

import numpy as np

from fitsweep.analysis.case_fits import best_fits, select_cases
from fitsweep.archive.reader import Archive
from fitsweep.errors import FitsweepError
from fitsweep.results.summary import case_records, widest_subsets


def leading_cases(archive: Archive, where: Mapping[str, object], most: int) -> list[int]:
    """For each model, objective and subset that lies within no other: the lowest loss, or the last window."""
    plan, chosen, loss = archive.plan, dict(where), best_fits(archive).loss
    if "replicate" in plan.axes:
        chosen.setdefault("replicate", 0)
    if "subset" in plan.axes:
        chosen.setdefault("subset", widest_subsets(archive))
    cases = select_cases(plan, chosen)
    if np.isnan(loss[cases]).all():
        cases = select_cases(plan, where)
    cases = cases[~np.isnan(loss[cases])]
    cases = cases[::-1] if "window" in plan.axes else cases[np.argsort(loss[cases], kind="stable")]
    positions = dict(zip(plan.axes, np.unravel_index(cases, plan.case_shape))) if plan.axes else {}
    keys = np.column_stack([positions.get(axis, np.zeros(len(cases))) for axis in ("objective", "subset", "model")])
    return cases[np.unique(keys, axis=0, return_index=True)[1]][:most].tolist()


def leading_case(archive: Archive, where: Mapping[str, object]) -> int:
    """Among rival models, the one with the lowest AIC."""
    plan = archive.plan
    cases = leading_cases(archive, where, len(plan.axes.get("model", "1")))
    if not cases:
        raise FitsweepError("No fit of these cases has converged. `fitsweep show` says why.")
    cases = [
        case
        for case in cases
        if all(plan.coords(case).get(axis) == plan.coords(cases[0]).get(axis) for axis in ("objective", "subset"))
    ]
    if len(cases) == 1:
        return cases[0]
    scores = [
        record["statistics"].get("criteria", {}).get("aic", record["loss"])
        for record in case_records(archive, np.array(cases))
    ]
    return cases[int(np.argmin(scores))]
