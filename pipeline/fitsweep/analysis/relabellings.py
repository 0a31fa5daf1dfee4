"""Symmetries that only swap parameters or change their signs, as they are seen in a case's equally good minima."""

from collections.abc import Mapping

from fitsweep.analysis.solutions import Point

# Twins hold the same value if they agree within this share of its standard error, or of how far it has moved.
SHARE_OF_ERROR, SHARE_OF_MOVE = 0.05, 1e-4
MOST_RELABELLINGS = 120

# For each parameter that changes, the one whose value it takes, and with which sign.
Relabelling = Mapping[str, tuple[str, int]]


def find_relabelling(twin: Point, own: Point, scales: Point) -> Relabelling | None:
    """The swaps and changes of sign that turn the twin into `own`, if any do."""
    moved = [name for name in scales if name in own and abs(own[name] - twin[name]) > SHARE_OF_ERROR * scales[name]]
    unused, relabelling = list(moved), {}
    for name in moved:
        choices = [(source, sign) for source in unused for sign in (1, -1)]
        source, sign = min(choices, key=lambda choice: abs(own[name] - choice[1] * twin[choice[0]]))
        tolerance = max(SHARE_OF_ERROR * scales[name], SHARE_OF_MOVE * abs(own[name] - twin[name]))
        if abs(own[name] - sign * twin[source]) > tolerance:
            return None
        relabelling[name] = source, sign
        unused.remove(source)
    return relabelling


def relabelled(point: Point, relabelling: Relabelling) -> Point:
    return {**point, **{name: sign * point[source] for name, (source, sign) in relabelling.items()}}


def with_products(relabellings: list[Relabelling], new: Relabelling) -> list[Relabelling]:
    """One symmetry after another is a symmetry too, though no case may have shown it."""
    if new in relabellings:
        return relabellings
    generators, found = [*relabellings, new], [*relabellings, new]
    for first in found:
        for second in generators:
            if len(found) < MOST_RELABELLINGS and (product := _product(first, second)) and product not in found:
                found.append(product)
    return found


def _product(first: Relabelling, second: Relabelling) -> Relabelling:
    product = {}
    for name in {**first, **second}:
        middle, sign = second.get(name, (name, 1))
        source, other_sign = first.get(middle, (middle, 1))
        if (source, sign * other_sign) != (name, 1):
            product[name] = source, sign * other_sign
    return product
