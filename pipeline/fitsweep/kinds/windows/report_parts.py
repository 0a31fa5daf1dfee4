"""A tracked series in sentences and tables."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fitsweep.archive.reader import Archive
from fitsweep.errors import listing
from fitsweep.findings.base import Coords
from fitsweep.findings.predictions import Simulation
from fitsweep.findings.sweep import Match
from fitsweep.kinds.windows.findings import CoursePoint, TrackSummary, WindowFindings
from fitsweep.report.blocks import Block, Gallery, Heading, Illustration, Plot, TextTable, labels_apart, table
from fitsweep.report.formats import estimate_text, joined, limits_text, printable, with_error
from fitsweep.report.parts import ReportParts
from fitsweep.results.summary import summarise
from fitsweep.study.plan import describe_coords

MOST_SERIES, MOST_PLOTS = 6, 16

Course = Mapping[str, Sequence[CoursePoint]]


class TrackParts(ReportParts[WindowFindings, TrackSummary, Simulation]):
    sweep_title = "Window by window"

    def sweep_sentences(self, summary: TrackSummary) -> list[str]:
        return [
            _placed(coords, _course_sentence(name, points))
            for coords, course in summary.series()[:MOST_SERIES]
            for name, points in course.items()
            if len(points) > 1
        ]

    def sweep_blocks(self, summary: TrackSummary, most_rows: int) -> Iterator[Block]:
        if not (series := summary.series()):
            yield from super().sweep_blocks(summary, most_rows)
        windows = len({case.coords["window"] for case in summary.cases})
        for coords, course in series[:MOST_SERIES]:
            if coords:
                yield Heading(f"At {describe_coords(coords)}")
            yield Illustration(functools.partial(self._illustration, coords, course))
            yield _course_table(course, most_rows)
            yield from _branch_sentences(course)
        if series and windows > most_rows:
            yield f"These are the last {most_rows} of {windows:,} windows."
        if len(series) > MOST_SERIES:
            yield f"{len(series) - MOST_SERIES:,} more series are not listed; --where picks others."

    def _illustration(self, coords: Coords, course: Course) -> Iterator[Block]:
        from fitsweep.kinds.windows.plots import draw_course

        draw = functools.partial(draw_course, independent=self.config.model.independent)
        plots = [
            Plot(_placed(coords, f"{name} by window"), functools.partial(draw, name=name, points=points))
            for name, points in course.items()
        ]
        yield Gallery(plots[:MOST_PLOTS])


def window_lines(archive: Archive, first: int) -> str:
    """A line for each window from this position on, for following a series."""
    windows = archive.plan.axes["window"]
    # The window before them is needed to judge a shift.
    summary = summarise(archive, {"window": windows[max(first - 1, 0) :]})
    assert isinstance(summary, TrackSummary)
    lines = []
    for case in (case for case in summary.cases if case.is_original):
        window, coords = case.coords["window"], {axis: label for axis, label in case.coords.items() if axis != "window"}
        if first and window == windows[first - 1]:
            continue
        here = {
            name: point
            for name, points in summary.course.items()
            for point in points
            if point.window == window and (point.coords or {}) == coords
        }
        values = ", ".join(f"{name} = {with_error(one.estimate, one.standard_error)}" for name, one in here.items())
        line = f"{' to '.join(labels_apart(case.span))}: {values or 'no converged fit'}"
        shifted = [name for name, point in here.items() if point.shift]
        lines.append(_placed(coords, f"{line}  SHIFT in {listing(shifted)}" if shifted else line))
    return printable("\n".join(lines))


def _placed(coords: Coords, text: str) -> str:
    return f"{describe_coords(coords)}: {text}" if coords else text


def _course_sentence(name: str, points: Sequence[CoursePoint]) -> str:
    path = f"{name} goes from {_estimate_text(points[0])} to {_estimate_text(points[-1])}."
    starts = labels_apart([point.span[0] for point in points])
    shifts = [
        f"to {_estimate_text(point)} in the window from {start}" for point, start in zip(points, starts) if point.shift
    ]
    return f"{path} It shifts significantly {joined(shifts)}." if shifts else f"{path} No single step is significant."


def _estimate_text(point: CoursePoint) -> str:
    return estimate_text(point.estimate, point.limits, point.standard_error)


def _branch_sentences(course: Course) -> Iterator[str]:
    matches = {point.window: point.match for points in course.values() for point in points if point.match}
    if matches:
        yield "Several solutions fit, and the course follows the one that continues the window before."
    if left_out := [str(window) for window, match in matches.items() if match == Match.LEFT_OUT]:
        yield f"Only another was found in window {joined(left_out)}, so no shift is judged there. Add starts."


def _course_table(course: Course, most: int) -> TextTable:
    """The latest windows."""
    spans = {point.window: point.span for points in course.values() for point in points}
    shown = sorted(spans)[-most:]
    edges = labels_apart([edge for window in shown for edge in spans[window]])
    rows: dict[int, list[Any]] = {window: [window, *span] for window, *span in zip(shown, edges[::2], edges[1::2])}
    for points in course.values():
        cells = {
            point.window: [
                _estimate_text(point),
                limits_text(point.limits, point.estimate),
                "shift" if point.shift else "",
            ]
            for point in points
        }
        for window, row in rows.items():
            row += cells.get(window, ["", "", ""])
    return table(["window", "from", "to", *(title for name in course for title in (name, "limits", ""))], rows.values())
