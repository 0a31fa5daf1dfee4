"""Finds parameters that run off: the data close one side of the profile, and the loss is lowest at the other's end."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.limits import Interval
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.arrays import Mask

# Parameters move together when the logarithm of one follows the other's by a factor in this range.
COUPLED = (0.25, 4.0)


class Runaway(NamedTuple):
    grows: bool
    company: tuple[int, ...]


def find_runaways(best: Linearisation, intervals: Sequence[Interval]) -> dict[int, Runaway]:
    """The intervals are those of the parameters, in order."""
    grows, is_falling, coupled = {}, {}, {}
    for place, interval in enumerate(intervals):
        shape, value = interval.shape, interval.proposal.value
        if not shape or shape.is_valley or shape.lower.is_closed_by_data == shape.upper.is_closed_by_data:
            continue
        # A bound that merely cuts off a well-determined estimate leaves the loss lowest at its end too.
        if not value or not interval.proposal.spread > abs(value) or len(interval.branches) > 1:
            continue
        closed, other = (shape.lower, shape.upper) if shape.lower.is_closed_by_data else (shape.upper, shape.lower)
        grows[place] = (other is shape.upper) == (value > 0)
        is_falling[place] = other.is_lowest_at_end
        coupled[place] = _moving_with(best, place, best.problem.space.to_values(closed.side.end.point))
    leaders = [place for place in grows if is_falling[place]]
    # A companion may be stopped by the leader's bound, so that its own profile rises there.
    running = [place for place in grows if is_falling[place] or any(coupled[leader][place] for leader in leaders)]
    runaways = {}
    for place in running:
        company = tuple(
            other for other in running if other != place and (coupled[place][other] or coupled[other][place])
        )
        # A parameter that shrinks on its own is just heading for zero.
        if grows[place] or company:
            runaways[place] = Runaway(grows[place], company)
    return runaways


def groups_running_off(running: Mapping[int, Runaway]) -> list[list[int]]:
    """The parameters that run off, in groups that keep one another company."""
    groups: list[set[int]] = []
    for place, runaway in running.items():
        linked = {place, *runaway.company}
        apart = [group for group in groups if not group & linked]
        groups = [*apart, linked.union(*(group for group in groups if group & linked))]
    return [sorted(group) for group in groups]


def _moving_with(best: Linearisation, place: int, values_at_limit: np.ndarray) -> Mask:
    logs = np.log(np.abs(values_at_limit / best.values))
    trend = np.abs(logs / logs[place])
    return (trend > COUPLED[0]) & (trend < COUPLED[1])
