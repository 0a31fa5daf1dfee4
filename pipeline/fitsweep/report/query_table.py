"""The table of fits that `query` prints."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from fitsweep.report.blocks import TextTable, labels_apart, table
from fitsweep.report.formats import number

# Beyond these, the digits of an estimate show only how far the search happened to converge.
MOST_DIGITS = 13


def fits_table(
    columns: Mapping[str, Sequence[Any]],
    axes: Collection[str],
    parameters: Collection[str],
    errors: Mapping[str, float],
) -> TextTable:
    """`errors` are standard errors, for those parameters that have one."""
    texts: list[Sequence[Any]] = []
    for title, cells in columns.items():
        name = title.removesuffix(" (estimate)")
        if title in axes:
            texts.append(labels_apart(cells))
        elif name in parameters and all(isinstance(cell, float) for cell in cells):
            texts.append(_estimate_texts(cells, errors.get(name)))
        else:
            texts.append(cells)
    return table(list(columns), zip(*texts))


def _estimate_texts(values: Sequence[float], error: float | None) -> list[str]:
    """Six digits, or those that show the standard error; for want of one, a hundredth of the column's range."""
    finite = [value for value in values if math.isfinite(value)]
    resolution = error or (max(finite, default=0.0) - min(finite, default=0.0)) / 100

    def digits(value: float) -> int:
        if not (resolution and value and math.isfinite(value)):
            return 6
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(resolution)) + 2
        return min(max(needed, 6), MOST_DIGITS)

    return [number(value, digits(value)) for value in values]
