"""Measurements that begin long after the default start of 0, as calendar years and Unix times do."""

from typing import NamedTuple

import numpy as np

from fitsweep.data.points import Points

# Measurements are late if the time before them is this many times their own span.
LATE = 5.0


class LateStart(NamedTuple):
    """The earliest of the experiments that begin late."""

    independent: str  # the name of the time
    experiment: str | None  # None where there is only one
    first: float
    span: float  # of the longest experiment


def find_late_start(points: Points, independent: str, labels: tuple[str, ...]) -> LateStart | None:
    """A short experiment is judged by the longest. Those of a single time each are taken together."""
    timed = points.take(np.isfinite(points.time))
    if not len(timed):
        return None
    experiments, first_entries = np.unique(timed.experiment, return_index=True)
    firsts = timed.time[first_entries]
    span = float((np.maximum.reduceat(timed.time, first_entries) - firsts).max())
    if not span:
        span = float(np.ptp(firsts))
        experiments, firsts = experiments[[firsts.argmin()]], firsts[[firsts.argmin()]]
    late = np.flatnonzero(firsts > LATE * span)
    if not span or not len(late):
        return None
    earliest = late[firsts[late].argmin()]
    label = labels[experiments[earliest]] if len(labels) > 1 else None
    return LateStart(independent, label, float(firsts[earliest]), span)
