"""A tracked parameter over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from fitsweep.errors import InputError, suggest
from fitsweep.findings.sweep import Summary
from fitsweep.kinds.windows.findings import CoursePoint, TrackSummary
from fitsweep.report.plots.style import BLUE, ORANGE, Entry, finish, label_ticks, legend, with_open_sides


def plot_course(ax: Axes, summary: Summary, name: str, independent: str) -> Axes:
    """Of the first series that has this parameter."""
    courses = [course for _, course in summary.series()] if isinstance(summary, TrackSummary) else []
    points = next((course[name] for course in courses if name in course), None)
    if points is None:
        raise InputError(f"{name!r} was not tracked. {suggest(name, summary.course, 'tracked parameters')}")
    return draw_course(ax, name, points, independent)


def draw_course(ax: Axes, name: str, points: Sequence[CoursePoint], independent: str) -> Axes:
    edges, values = np.ravel([point.span for point in points]), np.array([point.estimate for point in points])
    limits = np.array([point.limits for point in points], dtype=float)
    limits = with_open_sides(limits, np.r_[values, limits.ravel()])
    entries: list[Entry] = [
        (*ax.plot(edges, values.repeat(2), color=BLUE, lw=1.4), "estimate"),
        (ax.fill_between(edges, *limits.repeat(2, axis=0).T, color=BLUE, alpha=0.2, lw=0), "limits"),
    ]
    if (shifts := np.array([point.shift for point in points])).any():
        entries.append((*ax.plot(edges[::2][shifts], values[shifts], "D", color=ORANGE, ms=5), "significant shift"))
    label_ticks(ax, "x", edges)
    label_ticks(ax, "y", limits)
    legend(ax, entries)
    return finish(ax, f"{name}, window by window", independent, name)
