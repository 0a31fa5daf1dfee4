"""The limits of quantities, around the best minimum and around each that the data cannot tell from it."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.profile_shape import Shape, regular_shape, shape_of
from fitsweep.analysis.profile_walk import OutOfBudget
from fitsweep.analysis.profiler import KnownPoints, Profiler, Proposal
from fitsweep.analysis.quantity_profile import AGREEMENT, QuantityProfile
from fitsweep.findings.case import LimitsMethod


class Branch(NamedTuple):
    """A value that fits the data, and its limits, which are infinite on an open side."""

    value: float
    lower: float
    upper: float

    def holds(self, value: float) -> bool:
        return self.lower <= value <= self.upper


class Rival(NamedTuple):
    """A minimum that may be as good as the best."""

    linear: Linearisation
    known: KnownPoints


@dataclass
class Interval:
    """All that has been found about one quantity. The first branch is that of the best fit."""

    proposal: Proposal
    profile: QuantityProfile
    branches: list[Branch] = field(default_factory=list)
    method: LimitsMethod = LimitsMethod.UNCHECKED
    shape: Shape | None = None  # once it is checked

    @property
    def is_closed_by_data(self) -> bool:
        return bool(self.shape and self.shape.lower.is_closed_by_data and self.shape.upper.is_closed_by_data)


def find_intervals(profiler: Profiler, proposals: Iterable[Proposal], known: KnownPoints) -> list[Interval]:
    """Around the best minimum. All the quick tests come before any walk, so that the budget settles the most."""
    intervals = [Interval(proposal, QuantityProfile(profiler, proposal, known)) for proposal in proposals]
    for interval in intervals:
        interval.branches = [_proposed_branch(interval.profile)]
    checkable = [interval for interval in intervals if interval.proposal.can_be_checked]
    with suppress(OutOfBudget):
        for interval in checkable:
            if _is_constant(interval, known):
                interval.branches = [Branch(*[interval.proposal.value] * 3)]
                interval.method = LimitsMethod.LINEAR
            elif interval.profile.confirms_linear_limits():
                interval.branches = [Branch(interval.proposal.value, *interval.proposal.limits)]
                interval.method, interval.shape = LimitsMethod.LINEAR, regular_shape(interval.profile)
        for interval in checkable:
            if interval.method == LimitsMethod.UNCHECKED:
                interval.profile.walk()
                _take_profile(profiler, interval)
    for interval in checkable:
        if interval.shape and interval.profile.is_contradicted():
            interval.method, interval.shape = LimitsMethod.UNCHECKED, None
            with suppress(OutOfBudget):
                interval.profile.walk_on()
                _take_profile(profiler, interval)
    return intervals


def add_rivals(profiler: Profiler, interval: Interval, rivals: Sequence[Rival]) -> None:
    """Give the interval a branch for each rival that disagrees, or widen one that the rival's limits overlap."""
    if not interval.proposal.can_be_checked or (interval.shape and interval.shape.is_valley):
        return
    for rival in rivals:
        profile = QuantityProfile(profiler, interval.proposal, rival.known, around=rival.linear)
        if not rival.linear.loss < profile.thresholds[0] or not math.isfinite(profile.value):
            continue
        branch = _proposed_branch(profile)
        if any(_adds_nothing(branch, other) for other in interval.branches):
            continue
        try:
            profile.walk()
            branch = _walked_branch(profile)
        except OutOfBudget:
            interval.method = LimitsMethod.UNCHECKED
        _merge(interval, branch)


def _is_constant(interval: Interval, known: KnownPoints) -> bool:
    """A derived quantity may be made of constants alone."""
    quantity = interval.proposal.quantity
    return not interval.proposal.gradient.any() and not np.ptp(quantity.coordinates(known.points))


def _take_profile(profiler: Profiler, interval: Interval) -> None:
    proposal, shape, branch = interval.proposal, shape_of(profiler, interval.profile), _walked_branch(interval.profile)
    interval.shape, interval.method, interval.branches = shape, LimitsMethod.PROFILE, [branch]
    slack = AGREEMENT * proposal.quantile * proposal.error
    if abs(branch.lower - proposal.limits[0]) <= slack and abs(branch.upper - proposal.limits[1]) <= slack:
        quantity = proposal.quantity
        if all(quantity.limits[0] < quantity.coordinate_of(limit) < quantity.limits[1] for limit in proposal.limits):
            interval.method, interval.branches = LimitsMethod.LINEAR, [Branch(proposal.value, *proposal.limits)]


def _walked_branch(profile: QuantityProfile) -> Branch:
    lower, upper = (
        profile.quantity.value_at(side.end.at) if side.is_closed else sign * math.inf
        for sign, side in zip((-1, 1), profile.sides)
    )
    return Branch(profile.value, lower, upper)


def _proposed_branch(profile: QuantityProfile) -> Branch:
    """Linear in the quantity's own scale, and open where it would leave the bounds."""
    quantity, at = profile.quantity, profile.centre.at
    reach = profile.half_width / profile.value if quantity.is_log else profile.half_width
    lower = quantity.value_at(at - reach) if at - reach > quantity.limits[0] else -math.inf
    upper = quantity.value_at(at + reach) if at + reach < quantity.limits[1] else math.inf
    return Branch(profile.value, lower, upper)


def _slack(branch: Branch) -> float:
    return AGREEMENT * min(branch.value - branch.lower, branch.upper - branch.value)


def _adds_nothing(branch: Branch, other: Branch) -> bool:
    """An exact twin that agrees on this quantity has the same limits, whatever linear theory proposes."""
    slack = _slack(other)
    if math.isinf(slack):
        return True
    is_within = branch.lower >= other.lower - slack and branch.upper <= other.upper + slack
    return is_within or abs(branch.value - other.value) <= 0.02 * slack


def _merge(interval: Interval, branch: Branch) -> None:
    branches = interval.branches
    overlapping = [other for other in branches if branch.lower <= other.upper and other.lower <= branch.upper]
    if not overlapping:
        branches.append(branch)
        return
    first, together = overlapping[0], [branch, *overlapping]
    merged = Branch(first.value, min(one.lower for one in together), max(one.upper for one in together))
    if (
        len(overlapping) == 1
        and merged.lower >= first.lower - _slack(first)
        and merged.upper <= first.upper + _slack(first)
    ):
        return
    interval.branches = [merged if one is first else one for one in branches if one is first or one not in overlapping]
    if first is branches[0] and interval.method == LimitsMethod.LINEAR:
        interval.method = LimitsMethod.PROFILE
