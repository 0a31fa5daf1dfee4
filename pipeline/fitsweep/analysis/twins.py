"""Minima that a symmetry makes as good as the best: looks for those that no start reached, and says what swaps."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from fitsweep.analysis.limits import Branch
from fitsweep.analysis.profiler import Profiler
from fitsweep.analysis.refit import Refit
from fitsweep.arrays import Matrix, Vector
from fitsweep.findings.warnings import Relabelling

MOST_PROBED, PROBE_ITERATIONS = 8, 12
# A probe gets more iterations if what it still misses is within this share of the measurements' variation.
PROMISING = 0.03
# Two values are the same within this share of the distance to the nearer limit.
SAME_VALUE = 0.02


def probe_for_twins(profiler: Profiler, branches: Sequence[Sequence[Branch]], threshold: float) -> Iterator[Refit]:
    """Swaps each two parameters, and turns each one's sign, and refits the rest. `branches` are by parameter.

    The caller is to add each twin to the branches before it asks for the next.
    """
    best, space = profiler.best, profiler.space
    if len(space) > MOST_PROBED or profiler.budget.is_spent:
        return
    refitter = profiler.refitter.limited(profiler.budget, PROBE_ITERATIONS)
    for places, values in _changes(best.values):
        if profiler.budget.is_spent:
            return
        is_possible = (values >= space.lower) & (values <= space.upper) & ~(space.is_log & (values <= 0))
        if not is_possible.all() or all(_is_known(branches[place], values[place]) for place in places):
            continue
        refit = refitter.refit(space.to_point(values), places)
        if not refit.converged and threshold <= refit.loss < threshold + (PROMISING * profiler.variation) ** 2:
            refit = profiler.refitter.refit(refit.point, places)
        if refit.loss < threshold:
            refit = profiler.refitter.refit(refit.point)
            if refit.converged and not all(map(_is_known, branches, space.to_values(refit.point))):
                yield refit


def _changes(values: Vector) -> Iterator[tuple[list[int], Vector]]:
    for first, second in itertools.combinations(range(len(values)), 2):
        swapped = values.copy()
        swapped[[first, second]] = values[[second, first]]
        yield [first, second], swapped
    for place in range(len(values)):
        yield [place], np.where(np.arange(len(values)) == place, -values, values)


def _is_known(branches: Sequence[Branch], value: float) -> bool:
    return any(branch.holds(value) for branch in branches)


def relabelling(names: Sequence[str], branches: Sequence[Sequence[Branch]], twins: Matrix) -> Relabelling | None:
    """If each of the twins, whose loss is exactly the best's, swaps ambiguous parameters or turns their signs."""
    ambiguous = [place for place, own in enumerate(branches) if len(own) > 1]
    best = np.array([own[0].value for own in branches])
    near = np.array([min(own[0].value - own[0].lower, own[0].upper - own[0].value) for own in branches])
    tolerance = SAME_VALUE * np.where(np.isfinite(near), near, 0.0) + 1e-12 * np.abs(best)
    groups: list[set[int]] = []
    turned, following, differing = set(), set(), []
    for twin in twins:
        moved = [place for place in ambiguous if not branches[place][0].holds(twin[place])]
        sources = {place: _source(twin[place], moved, best, tolerance) for place in moved}
        for place, source in sources.items():
            if source is not None and sources[source] is not None:
                linked = {place, source}.union(*(group for group in groups if group & {place, source}))
                groups = [*(group for group in groups if not group & linked), linked]
            elif abs(twin[place] + best[place]) <= tolerance[place]:
                turned.add(place)
            else:
                following.add(place)
        if moved:
            differing.append(twin)
    # The group whose values lie the most limits apart is the safest to put in order.
    ordered = sorted((sorted(group, key=lambda place: -best[place]) for group in groups), key=lambda group: min(group))
    ordered.sort(key=lambda group: -round(float(np.log2(np.min(-np.diff(best[group])) / tolerance[group].max()))))
    constraints = []
    for group in ordered:
        for larger, smaller in itertools.pairwise(group):
            kept = [twin for twin in differing if twin[larger] >= twin[smaller]]
            if len(kept) < len(differing):
                differing = kept
                constraints.append(f"{names[larger]} >= {names[smaller]}")
    for place in sorted(turned):
        kept = [twin for twin in differing if twin[place] * best[place] > 0]
        if len(kept) < len(differing):
            differing = kept
            constraints.append(f"{names[place]} {'>=' if best[place] > 0 else '<='} 0")
    if differing or not constraints:
        return None
    return Relabelling(
        swapped=tuple(tuple(names[place] for place in sorted(group)) for group in ordered),
        turned=tuple(names[place] for place in sorted(turned)),
        following=tuple(names[place] for place in sorted(following - turned.union(*groups))),
        constraints=tuple(constraints),
    )


def _source(value: float, places: Sequence[int], best: Vector, tolerance: Vector) -> int | None:
    """The parameter that has this value at the best fit."""
    return next((place for place in places if abs(value - best[place]) <= tolerance[place]), None)
