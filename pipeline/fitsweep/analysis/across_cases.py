"""What several cases together show: how the estimates move along an axis, and where the loss is lowest."""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Protocol, TypeVar

from fitsweep.analysis.branches import Matched, count_matches, match_along
from fitsweep.analysis.solutions import Solutions
from fitsweep.findings.base import Coords
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.sweep import EstimateRange, LowestLoss, Match, Movement, Sharing
from fitsweep.findings.verdicts import DETERMINED, Verdict
from fitsweep.study.plan import Label

# On one branch, an ambiguous parameter has one value.
DETERMINED_ON_A_BRANCH = (*DETERMINED, Verdict.AMBIGUOUS)


class Subsets(Protocol):
    def overlap(self, first: Matched, second: Matched) -> bool: ...

    def error_of_difference(self, name: str, first: Matched, second: Matched) -> float: ...


class _Placed(Protocol):
    @property
    def coords(self) -> Coords: ...


Member = TypeVar("Member", bound=_Placed)


def along(members: Iterable[Member], *axes: str) -> list[tuple[dict[str, Label], list[Member]]]:
    """Groups that differ only along these axes, each with its other coordinates."""
    groups: dict[tuple[tuple[str, Label], ...], list[Member]] = {}
    for member in members:
        if all(axis in member.coords for axis in axes):
            others = tuple((name, label) for name, label in member.coords.items() if name not in axes)
            groups.setdefault(others, []).append(member)
    return [(dict(others), group) for others, group in groups.items()]


def movements(cases: Sequence[CaseFindings], axes: Iterable[str], subsets: Subsets) -> tuple[Movement, ...]:
    """Along each of the axes, the range of each estimate on one branch, and its size in standard errors."""
    judged = [Solutions.of(case) for case in cases if case.identifiability and case.is_original]
    moved = []
    for axis in axes:
        for coords, members in along(judged, axis):
            if len(members) > 1:
                matched = match_along(members, axis)
                kept = [member for member in matched if member.match != Match.LEFT_OUT]
                names = dict.fromkeys(name for member in kept for name in member.estimates)
                ranges = {name: _estimate_range(kept, axis, name, subsets) for name in names}
                moved.append(Movement(axis=axis, coords=coords, parameters=ranges, branches=count_matches(matched)))
    return tuple(moved)


def _estimate_range(members: Sequence[Matched], axis: str, name: str, subsets: Subsets) -> EstimateRange:
    """Estimates that the data do not determine would swamp the range, so they are only counted."""
    having = [member for member in members if name in member.estimates]
    determined = [member for member in having if member.verdict(name) in DETERMINED_ON_A_BRANCH]
    counts = EstimateRange(undetermined=len(having) - len(determined), determined=len(determined))
    if not determined:
        return counts
    low, high = (pick(determined, key=lambda member: member.estimates[name]) for pick in (min, max))
    low_error, high_error = low.standard_error(name), high.standard_error(name)
    ends = low.estimates[name], high.estimates[name]
    moved = counts.updated(range=ends, at=(low.coords[axis], high.coords[axis]), standard_errors_apart=None)
    if not (low_error and high_error):
        return moved
    if axis != "subset" or low is high:
        sharing, error = Sharing.ALL, math.hypot(low_error, high_error) / math.sqrt(2)
    elif subsets.overlap(low, high):
        sharing, error = Sharing.SOME, subsets.error_of_difference(name, low, high)
        # Subsets that differ only in values which say nothing of this parameter leave a ratio of roundings.
        error = error if error > 1e-3 * min(low_error, high_error) else math.nan
    else:
        sharing, error = Sharing.NONE, math.hypot(low_error, high_error)
    return moved.updated(
        standard_errors_apart=(ends[1] - ends[0]) / error,
        shared_data=sharing,
        standard_error=min(low_error, high_error),
    )


def lowest_losses(cases: Sequence[CaseFindings], value_axes: Collection[str]) -> tuple[LowestLoss, ...]:
    """Where the loss of a fit to measurements is lowest along the axes of values, for each setting of the others."""
    fitted = [case for case in cases if case.statistics and "replicate" not in case.coords]
    lowest = []
    for coords, members in along(fitted, *value_axes):
        if len(members) > 1:
            best = min(members, key=lambda case: case.minima[0].loss)
            tried = {axis: sorted({case.coords[axis] for case in members}) for axis in value_axes}
            at_ends = tuple(
                axis for axis, labels in tried.items() if len(labels) > 2 and best.coords[axis] not in labels[1:-1]
            )
            lowest.append(
                LowestLoss(coords=coords, values={axis: best.coords[axis] for axis in tried}, at_ends=at_ends)
            )
    return tuple(lowest)
