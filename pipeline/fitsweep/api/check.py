"""Sizes a sweep, from a few trial fits."""

from collections import Counter

from fitsweep.api.trial_fits import trial_fits
from fitsweep.execution.local_cluster import available_cores
from fitsweep.findings.progress import AxisSize, SweepSize
from fitsweep.status import Status
from fitsweep.study.base import Study

LABELS_SHOWN = 6


def estimate_size(study: Study) -> SweepSize:
    plan, batch = study.plan, trial_fits(study)
    seconds = batch.values["seconds"]
    # The first fit also pays for late imports.
    typical_seconds = float((seconds[1:] if len(seconds) > 1 else seconds).mean())
    axes = {**plan.axes, "start": range(plan.starts)}
    return SweepSize(
        axes={
            name: AxisSize(size=len(labels), first_labels=tuple(labels[:LABELS_SHOWN])) for name, labels in axes.items()
        },
        fits=plan.fits,
        core_seconds=plan.fits * typical_seconds,
        cores=available_cores(),
        archive_bytes=plan.fits * plan.bytes_per_fit,
        trials=dict(Counter(map(Status, batch.values["status"])).most_common()),
        messages=tuple(sorted(set(batch.values.get("message", ())) - {""})),
        late_start=study.late_start(),
    )
