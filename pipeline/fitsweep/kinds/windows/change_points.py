"""The course of each parameter over a tracked series' windows, and where it shifts."""

import math
from collections.abc import Sequence

from fitsweep.analysis.records import Record

# Two-sided 0.1%: a long series has so many windows that 5% would flag some by chance.
SHIFT = 3.29


def tracked_course(cases: Sequence[Record]) -> dict[str, list[Record]]:
    """A shift is judged against the last window that has a standard error for that parameter."""
    course: dict[str, list[Record]] = {}
    latest: dict[str, tuple[float, float]] = {}
    for case in (case for case in cases if "span" in case):
        for name, value in case["estimates"].items():
            error, jump = case["standard_errors"][name], None
            if error and name in latest:
                jump = (value - latest[name][0]) / math.hypot(error, latest[name][1])
            latest |= {name: (value, error)} if error else {}
            entry = {
                "window": case["coords"]["window"],
                "span": case["span"],
                "estimate": value,
                "limits": case["limits"][name],
            }
            course.setdefault(name, []).append(entry | {"jump": jump, "shift": jump is not None and abs(jump) > SHIFT})
    return course
