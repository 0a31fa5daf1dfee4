"""What several cases together show: the spread over replicates, how estimates move, and where the loss is lowest."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from fitsweep.config.schema import Config
from fitsweep.findings.base import NO_LIMITS, Coords
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.obstacles import TooFewReplicates
from fitsweep.findings.sweep import EstimateRange, LowestLoss, Movement, ReplicateSpread, Spread
from fitsweep.findings.verdicts import DETERMINED
from fitsweep.study.plan import Label

FEWEST_REPLICATES = 20


class _Placed(Protocol):
    @property
    def coords(self) -> Coords: ...


Member = TypeVar("Member", bound=_Placed)


class Replicate(NamedTuple):
    """A fitted case's estimates and derived quantities."""

    coords: Coords
    estimates: Mapping[str, float]
    derived: Mapping[str, float | None]

    @classmethod
    def of(cls, case: CaseFindings) -> "Replicate":
        return cls(case.coords, case.estimates, {name: derived.value for name, derived in case.derived.items()})


def along(members: Iterable[Member], *axes: str) -> list[tuple[dict[str, Label], list[Member]]]:
    """Groups that differ only along these axes, each with its other coordinates."""
    groups: dict[tuple[tuple[str, Label], ...], list[Member]] = {}
    for member in members:
        if all(axis in member.coords for axis in axes):
            others = tuple((name, label) for name, label in member.coords.items() if name not in axes)
            groups.setdefault(others, []).append(member)
    return [(dict(others), group) for others, group in groups.items()]


def replicate_spread(replicates: Iterable[Replicate], config: Config) -> tuple[ReplicateSpread, ...]:
    """Percentile intervals. A bootstrap's replicate 0 is the measurements themselves, and is not part of them."""
    settings, level, spreads = config.sweep.replicates, config.statistics.level, []
    if settings is None:
        return ()
    for coords, members in along(replicates, "replicate"):
        if settings.method == "synthetic":
            drawn, centres = members, dict(settings.truth)
        else:
            drawn = [member for member in members if member.coords["replicate"]]
            centres = next((dict(member.estimates) for member in members if not member.coords["replicate"]), {})
        rows = [{**member.estimates, **member.derived} for member in drawn]
        parameters = {
            name: _spread(
                [row.get(name) for row in rows], centres.get(name, centres.get(name.partition("[")[0])), level
            )
            for name in dict.fromkeys(name for row in rows for name in row)
        }
        spread = ReplicateSpread(
            coords=coords, method=settings.method, replicates=len(drawn), level=level, parameters=parameters
        )
        if len(drawn) < FEWEST_REPLICATES:
            spread = spread.updated(limits_unavailable=TooFewReplicates(needed=FEWEST_REPLICATES))
        spreads.append(spread)
    return tuple(spreads)


def _spread(drawn: Sequence[float | None], centre: float | None, level: float) -> Spread:
    values, limits = np.array([value for value in drawn if value is not None] or [np.nan]), NO_LIMITS
    if len(values) >= FEWEST_REPLICATES:
        lower, upper = np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], method="weibull")
        limits = lower, upper
    return Spread(
        mean=values.mean(),
        sd=values.std(ddof=1) if len(values) > 1 else None,
        bias=None if centre is None else values.mean() - centre,
        limits=limits,
    )


def movements(cases: Sequence[CaseFindings], axes: Iterable[str]) -> tuple[Movement, ...]:
    """Along each of the axes, the range of each estimate, and its size in standard errors."""
    judged = [case for case in cases if case.identifiability and case.is_original]
    moved = []
    for axis in axes:
        for coords, members in along(judged, axis):
            if len(members) > 1:
                names = dict.fromkeys(name for case in members for name in case.estimates)
                ranges = {name: _estimate_range(members, axis, name) for name in names}
                moved.append(Movement(axis=axis, coords=coords, parameters=ranges))
    return tuple(moved)


def _estimate_range(cases: Sequence[CaseFindings], axis: str, name: str) -> EstimateRange:
    """Estimates that the data do not determine would swamp the range, so they are only counted."""
    having = [case for case in cases if name in case.estimates]
    determined = [case for case in having if case.identifiability[name] in DETERMINED]
    counts = EstimateRange(undetermined=len(having) - len(determined), determined=len(determined))
    if not determined:
        return counts
    low, high = (pick(determined, key=lambda case: case.estimates[name]) for pick in (min, max))
    low_error, high_error = low.standard_errors[name], high.standard_errors[name]
    width = high.estimates[name] - low.estimates[name]
    return counts.updated(
        range=(low.estimates[name], high.estimates[name]),
        at=(low.coords[axis], high.coords[axis]),
        standard_errors_apart=width / math.hypot(low_error, high_error) if low_error and high_error else None,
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
