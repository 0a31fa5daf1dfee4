"""Starts near zero, for bounds that reach it and so say nothing of a parameter's size.

Even draws in [0, 1] never come near a rate of 1e-9, and from far above it the predictions are saturated. From too small
a value a fit mostly climbs, so the first of these starts go deep. Magnitudes are shares of the bound, and have no unit.
"""

from collections.abc import Sequence

import numpy as np

from fitsweep.arrays import Indices, Mask, Matrix, Vector

# Of the drawn starts, numbers 2, 6, 10 and so on are small.
FIRST, PERIOD = 2, 4
DECADES = 16.0
# Steps of the golden ratio fill the decades evenly, however few are taken.
FIRST_DEPTH, DEPTH_STEP = 0.7, (5**0.5 - 1) / 2


def small_rows(count: int) -> Mask:
    return np.arange(count) % PERIOD == FIRST


def small_starts(
    starts: Matrix, groups: Sequence[Indices], low: Vector, high: Vector, random: np.random.Generator
) -> Matrix:
    """These starts with some groups of places moved towards zero: in turn all, one, the next one, and most of them."""
    moved = starts.copy()
    for number, start in enumerate(moved):
        for group, depth in _depths(number, len(groups), random).items():
            places = groups[group]
            is_negative = (high[places] <= 0) | ((low[places] < 0) & (random.random() < 0.5))
            bound = np.where(is_negative, low[places], high[places])
            start[places] = bound * 10 ** -(DECADES * depth + random.random())
    return np.clip(moved, low, high)


def _depths(number: int, groups: int, random: np.random.Generator) -> dict[int, float]:
    """For each group that this start moves, how far down, as a share of the decades."""
    cycle, turn = divmod(number, 4)
    if groups == 1:
        return {0: _depth(number)}
    if turn == 0:
        return dict.fromkeys(range(groups), _depth(cycle))
    if turn == 3:
        return {group: random.random() for group in range(groups) if random.random() < 0.75}
    visit, group = divmod(2 * cycle + turn - 1, groups)
    return {group: _depth(visit)}


def _depth(visit: int) -> float:
    return (FIRST_DEPTH + visit * DEPTH_STEP) % 1
