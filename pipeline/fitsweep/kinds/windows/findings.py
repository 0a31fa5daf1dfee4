"""What is concluded about a tracked series: each window's fit, the parameters' course, and where that shifts."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fitsweep.analysis.across_cases import along
from fitsweep.analysis.branches import Matched, match_in_order
from fitsweep.analysis.solutions import Solutions
from fitsweep.arrays import Indices, Vector
from fitsweep.findings.base import Coords, Finding, Limits, MaybeNumber, Number
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.sweep import Match, Summary
from fitsweep.results.summariser import Summariser

# Two-sided 0.1%: a long series has so many windows that 5% would flag some by chance.
SHIFT = 3.29


class WindowFindings(CaseFindings):
    span: tuple[float, float]


class CoursePoint(Finding):
    """A parameter in one window. `coords` places the series along the sweep's other axes, if there are any.

    `jump` is the change, in standard errors, since the last window that has one. `match` is given where the window
    is not taken at its own estimates, since several solutions fit.
    """

    window: int
    span: tuple[float, float]
    estimate: Number
    limits: Limits
    jump: MaybeNumber
    shift: bool
    standard_error: MaybeNumber
    match: Match | None = None
    coords: Coords | None = None


class TrackSummary(Summary):
    cases: tuple[WindowFindings, ...]
    course: dict[str, tuple[CoursePoint, ...]]

    def series(self) -> list[tuple[Coords, dict[str, list[CoursePoint]]]]:
        """Each series's coordinates and its courses, without further replicates unless those are all there is."""
        places = [coords for coords, _ in along(self.originals, "window")]
        courses: dict[tuple, dict[str, list[CoursePoint]]] = {tuple(coords.items()): {} for coords in places}
        for name, points in self.course.items():
            for point in points:
                if (key := tuple((point.coords or {}).items())) in courses:
                    courses[key].setdefault(name, []).append(point)
        return [(dict(key), course) for key, course in courses.items() if course]


class TrackSummariser(Summariser):
    case_type = WindowFindings

    @property
    def compared_axes(self) -> list[str]:
        return [axis for axis in self.plan.axes if axis != "window"]

    def sample(self, cases: Indices, where: Mapping[str, object], most: int) -> Indices:
        """All, since a shift is judged from one window to the next."""
        return cases

    def by_interest(self, cases: Indices, losses: Vector) -> Indices:
        """The last window first."""
        return cases[np.lexsort((losses, -self.plan.position_along("window", cases)))]

    def extended(self, summary: Summary) -> TrackSummary:
        course: dict[str, list[CoursePoint]] = {}
        for coords, cases in along((case for case in summary.cases if isinstance(case, WindowFindings)), "window"):
            fitted = [case for case in cases if case.minima]
            first = next((place for place, case in enumerate(fitted) if case.identifiability), 0)
            windows = list(zip(fitted, match_in_order(list(map(Solutions.of, fitted)), first))) if fitted else []
            for name in dict.fromkeys(name for case in cases for name in case.estimates):
                course.setdefault(name, []).extend(_course(name, coords, windows))
        return TrackSummary(**summary.given_fields(), course={name: tuple(points) for name, points in course.items()})


def _course(name: str, coords: Coords, windows: Sequence[tuple[WindowFindings, Matched]]) -> list[CoursePoint]:
    points, last_value, last_error = [], math.nan, math.nan
    for case, matched in (window for window in windows if name in window[1].estimates):
        value, error, jump = matched.estimates[name], matched.standard_error(name), math.nan
        if error and matched.match != Match.LEFT_OUT:
            jump = (value - last_value) / math.hypot(error, last_error)
            last_value, last_error = value, error
        point = CoursePoint(
            window=int(case.coords["window"]),
            span=case.span,
            estimate=value,
            limits=matched.limits(name),
            standard_error=error,
            jump=jump,
            shift=abs(jump) > SHIFT,
        )
        if matched.match != Match.OWN:
            point = point.updated(match=matched.match)
        points.append(point.updated(coords=coords) if coords else point)
    return points
