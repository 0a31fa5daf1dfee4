"""Matches cases to one branch: of the solutions that fit each equally well, the one that continues a reference.

The distance between two points is Σ ln(1 + z²), with z each parameter's difference in standard errors. So units and
origins do not matter, and no one parameter outweighs all the rest. Undetermined parameters take no part.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from fitsweep.analysis.relabellings import Relabelling, find_relabelling, relabelled, with_products
from fitsweep.analysis.solutions import Point, Solutions, uncertainty_of
from fitsweep.findings.base import NO_LIMITS, Coords, Limits
from fitsweep.findings.case import Alternative, CaseFindings
from fitsweep.findings.sweep import BranchCounts, Match
from fitsweep.findings.verdicts import Verdict

# Distances: up to the first, two points are one solution; by the second, one point is clearly nearer than another.
SAME, CLEARLY_NEARER = 0.5, 2.3
# A value this many widths of the limits from its branch, and nearer to an alternative, is on another.
FAR = 1.25
MOST_RIVALS, MOST_SAMPLED = 24, 100


class Matched(NamedTuple):
    """A case as it is on the branch. One that is left out keeps its own estimates."""

    solutions: Solutions
    estimates: Point
    match: Match = Match.OWN
    relabelling: Relabelling | None = None

    @property
    def coords(self) -> Coords:
        return self.solutions.coords

    def verdict(self, name: str) -> Verdict | None:
        case = self.solutions.findings
        return case.identifiability.get(self._origin_of(name)[0]) if case else None

    def limits(self, name: str) -> Limits:
        source, sign = self._origin_of(name)
        lower, upper = self._precision(source, sign * self.estimates[name])[1]
        if sign > 0:
            return lower, upper
        return None if upper is None else -upper, None if lower is None else -lower

    def standard_error(self, name: str) -> float | None:
        source, sign = self._origin_of(name)
        return self._precision(source, sign * self.estimates[name])[0]

    def _origin_of(self, name: str) -> tuple[str, int]:
        return (self.relabelling or {}).get(name, (name, 1))

    def _precision(self, name: str, value: float) -> tuple[float | None, Limits]:
        """The standard error and limits of a parameter, at the minimum where it has this value."""
        case = self.solutions.findings
        if case is None or case.hopeless:
            return None, NO_LIMITS
        error, alternatives = case.standard_errors.get(name), case.alternatives.get(name)
        if not alternatives:
            agrees = abs(value - case.estimates[name]) <= 2 * (uncertainty_of(case, name) or 0.0)
            return (error, case.limits.get(name, NO_LIMITS)) if agrees else (None, NO_LIMITS)
        nearest = min(alternatives, key=lambda alternative: abs(alternative.value - value))
        if nearest is alternatives[0]:
            return error, nearest.limits
        width, own_width = _width(nearest.limits), _width(alternatives[0].limits)
        return (error * width / own_width if error and width and own_width else None), nearest.limits


def _width(limits: Limits) -> float | None:
    lower, upper = limits
    return None if lower is None or upper is None else upper - lower


def match_to(members: Sequence[Solutions], reference: Solutions, truth: Point | None = None) -> list[Matched]:
    """Each member on the branch of the reference's own estimates, or of the truth."""
    branch = _Branch(members, reference, truth)
    alternatives = reference.findings.alternatives if reference.findings else {}
    matched = [branch.match(member) for member in members]
    for name, centre in (truth or reference.points[0]).items():
        if name in alternatives:
            own = min(alternatives[name], key=lambda alternative: abs(alternative.value - centre))
            matched = [_unless_elsewhere(member, name, own, alternatives[name]) for member in matched]
    return matched


def _unless_elsewhere(member: Matched, name: str, own: Alternative, alternatives: Sequence[Alternative]) -> Matched:
    """The reference's alternatives include branches that none of its starts reached."""
    value, width = member.estimates.get(name, own.value), _width(own.limits)
    is_nearer_another = any(abs(value - other.value) < abs(value - own.value) for other in alternatives)
    if width and abs(value - own.value) > FAR * width and is_nearer_another:
        return Matched(member.solutions, member.solutions.points[0], Match.LEFT_OUT)
    return member


def match_in_order(members: Sequence[Solutions], first: int, same_model: bool = True) -> list[Matched]:
    """Outwards from the member at `first`, each to its neighbour, since estimates can drift far along an axis."""
    matched = {first: Matched(members[first], members[first].points[0])}
    for places in (range(first + 1, len(members)), range(first - 1, -1, -1)):
        branch = _Branch(members, members[first], same_model=same_model)
        for place in places:
            matched[place] = branch.match(members[place])
            branch.move_to(matched[place])
    return [matched[place] for place in range(len(members))]


def match_along(members: Sequence[Solutions], axis: str) -> list[Matched]:
    """Cases that differ along one axis. The reference has the most data or, of swept values, the lowest loss."""
    cases = [member.findings for member in members]
    if isinstance(members[0].coords[axis], str):
        sizes = [_values(case) for case in cases]
        branch = _Branch(members, members[sizes.index(max(sizes))], same_model=axis != "model")
        return [branch.match(member) for member in members]
    order = sorted(range(len(members)), key=lambda place: members[place].coords[axis])
    losses = [case.minima[0].loss if (case := cases[place]) else math.inf for place in order]
    matched = match_in_order([members[place] for place in order], losses.index(min(losses)), same_model=False)
    by_place = dict(zip(order, matched))
    return [by_place[place] for place in range(len(members))]


def _values(case: CaseFindings | None) -> int:
    return case.statistics.values if case and case.statistics and case.identifiability else 0


def count_matches(matched: Sequence[Matched]) -> BranchCounts:
    counts = Counter(member.match for member in matched)
    return BranchCounts(
        with_several=sum(len(member.solutions.points) > 1 for member in matched),
        other_minimum=counts[Match.OTHER_MINIMUM],
        relabelled=counts[Match.RELABELLED],
        left_out=counts[Match.LEFT_OUT],
    )


class _Branch:
    """Where the branch is, and what is known of its rivals from a case that found them too.

    Unless the members have the `same_model`, a twin that only one of them has says nothing about the others.
    """

    def __init__(
        self, members: Sequence[Solutions], reference: Solutions, truth: Point | None = None, same_model: bool = True
    ) -> None:
        self._centre = truth or reference.points[0]
        self._scales = _scales(reference, members)
        self._own: Point = self._centre
        self._rivals: list[Point] = []
        self._relabellings: list[Relabelling] = []
        witnesses = [member for member in members if len(member.points) > 1]
        self._trusts_twins = same_model or len(witnesses) > 1
        self._learn_from(reference, only_twins=bool(truth))
        for witness in witnesses[:MOST_SAMPLED]:
            self._learn_from(witness, only_twins=True, moves=False)

    def match(self, member: Solutions) -> Matched:
        if len(member.points) == 1 and not self._rivals:
            return Matched(member, member.points[0])
        ignored = set(member.undetermined)
        scales = {name: scale for name, scale in self._scales.items() if name not in ignored}
        distances = [_distance(point, self._centre, scales) for point in member.points]
        nearest = distances.index(min(distances)) if min(distances) < distances[0] - SAME else 0
        point = member.points[nearest]
        found = Matched(member, point, Match.OTHER_MINIMUM if nearest else Match.OWN)
        usable = [relabelling for relabelling in self._relabellings if relabelling.keys() <= point.keys()]
        if usable:
            best = min(usable, key=lambda each: _distance(relabelled(point, each), self._centre, scales))
            if _distance(relabelled(point, best), self._centre, scales) < distances[nearest] - SAME:
                found = Matched(member, relabelled(point, best), Match.RELABELLED, best)
        if self._is_on_a_rival(found.estimates, scales) and len(_distinct(member.points, scales)) <= len(self._rivals):
            return Matched(member, member.points[0], Match.LEFT_OUT)
        return found

    def move_to(self, member: Matched) -> None:
        case = member.solutions.findings
        if member.match == Match.LEFT_OUT or (case and case.hopeless):
            return
        ignored = set(member.solutions.undetermined)
        determined = {name: value for name, value in member.estimates.items() if name not in ignored}
        self._centre = {**self._centre, **determined}
        self._scales |= {name: error for name in determined if (error := member.standard_error(name))}
        self._learn_from(member.solutions, only_twins=True)

    def _is_on_a_rival(self, point: Point, scales: Point) -> bool:
        from_own = _distance(point, self._own, scales)
        return any(_distance(point, rival, scales) < from_own - CLEARLY_NEARER for rival in self._rivals)

    def _learn_from(self, witness: Solutions, only_twins: bool, moves: bool = True) -> None:
        """A minimum that is merely as good in one case of many may be an accident of its data.

        Unless the branch `moves` to the witness, rivals that are known already stay.
        """
        if not self._trusts_twins or len(witness.points) == 1:
            return
        ignored = set(witness.undetermined)
        scales = {name: scale for name, scale in self._scales.items() if name not in ignored}
        distances = [_distance(point, self._centre, scales) for point in witness.points]
        nearest = distances.index(min(distances))
        own, rivals = witness.points[nearest], list[Point]()
        for point, is_tied in zip(witness.points[:MOST_RIVALS], witness.is_tied):
            if all(_distance(point, known, scales) > SAME for known in (own, *rivals)):
                relabelling = find_relabelling(point, own, scales)
                if relabelling:
                    self._relabellings = with_products(self._relabellings, relabelling)
                if relabelling or not only_twins or (is_tied and witness.is_tied[nearest]):
                    rivals.append(point)
        if rivals and (moves or not self._rivals):
            self._own, self._rivals = own, rivals


def _scales(reference: Solutions, members: Sequence[Solutions]) -> dict[str, float]:
    """Each determined parameter's standard error or, for want of one, a hundredth of its range among the members."""
    scales, ignored = {}, set(reference.undetermined)
    points = [point for member in (reference, *members[:MOST_SAMPLED]) for point in member.points]
    for name in (name for name in reference.points[0] if name not in ignored):
        scale = uncertainty_of(reference.findings, name) if reference.findings else None
        if not scale:
            values = [point[name] for point in points if name in point]
            scale = (max(values) - min(values)) / 100
        if scale:
            scales[name] = scale
    return scales


def _distance(a: Point, b: Point, scales: Point) -> float:
    return sum(
        2 * math.log(math.hypot(1, (a[name] - b[name]) / scale))
        for name, scale in scales.items()
        if name in a and name in b
    )


def _distinct(points: Sequence[Point], scales: Point) -> list[Point]:
    distinct: list[Point] = []
    for point in points:
        if all(_distance(point, known, scales) > SAME for known in distinct):
            distinct.append(point)
    return distinct
