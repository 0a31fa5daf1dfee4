"""Numbers, lists and exports. No escape code in users' text reaches a terminal, and no formula a spreadsheet."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from fitsweep.errors import listing

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# A double holds no more, and the last few of an estimate are rounding.
MOST_DIGITS, MOST_DIGITS_OF_ESTIMATES = 17, 15


def printable(text: str) -> str:
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)


def number(value: Any, digits: int = 6) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float) and 6 <= digits < len(f"{abs(value):.0f}") <= 10:
        return f"{value:.0f}"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def two_figures(value: float) -> str:
    """Without an exponent, unless the value is far from 1."""
    return f"{float(f'{value:.2g}'):g}"


def to_resolution(value: float, resolution: float | None) -> str:
    """With the digits that show `resolution` to two figures, and at least three of its own; six without one."""
    if not resolution or not math.isfinite(resolution) or not math.isfinite(value):
        return number(value)
    last = math.floor(math.log10(resolution)) - 1
    if not value:
        return "0"
    first = math.floor(math.log10(abs(value)))
    last = max(min(last, first - 2), first - MOST_DIGITS_OF_ESTIMATES + 1)
    if -5 < first < 6 or (first >= 6 and -10 < last <= first - 5):
        return f"{round(value, -last):.{max(-last, 0)}f}"
    return f"{value:.{first - last}e}"


def resolution_of(value: float, limits: Sequence[float | None], error: float | None = None) -> float | None:
    """How finely a value is known: the distance to its nearer limit, or else its standard error."""
    distances = [abs(limit - value) for limit in limits if limit is not None and limit != value]
    return min(distances, default=error)


def estimate_text(value: float | None, limits: Sequence[float | None], error: float | None = None) -> str:
    return "-" if value is None else to_resolution(value, resolution_of(value, limits, error))


def limits_text(limits: Sequence[float | None], value: float | None = None) -> str:
    """To the same digit as the estimate, `value`, if that is given. The two ends never print alike."""
    lower, upper = limits
    if lower is None and upper is None:
        return "-"
    resolution = None if value is None else resolution_of(value, limits)
    if resolution is None and lower is not None and upper is not None:
        resolution = (upper - lower) / 2
    ends = ["open" if end is None else _end_text(end, value, resolution) for end in limits]
    if lower is not None and upper is not None and ends[0] == ends[1]:
        return "exact" if lower == upper else " to ".join(distinctly([lower, upper]))
    return " to ".join(ends)


def _end_text(end: float, value: float | None, resolution: float | None) -> str:
    """The far end of a lopsided interval is not known as finely as the near one."""
    if value is not None and resolution and abs(end - value) > 10 * resolution:
        resolution = abs(end - value) / 10
    return to_resolution(end, resolution)


def distinctly(values: Sequence[float], digits: int = 6) -> list[str]:
    """With as many more digits as it takes for values that differ to print differently."""
    for count in range(digits, MOST_DIGITS + 1):
        texts = [number(float(value), count) for value in values]
        if len(set(texts)) >= len(set(values)):
            break
    return texts


def digits_for_spread(values: Sequence[float | None]) -> int:
    """Six, or as many more as leave five beyond those that a far origin makes the same in all the values."""
    finite = [value for value in values if value is not None and math.isfinite(value)]
    if not finite or not (spread := max(finite) - min(finite)):
        return 6
    shared = math.floor(math.log10(max(map(abs, finite)) / spread)) if math.isfinite(spread) else 0
    return min(max(6, 5 + shared), MOST_DIGITS_OF_ESTIMATES)


def with_error(value: float, error: float | None) -> str:
    """The error is named, since "±" always stands for confidence limits."""
    return number(value, 4) if error is None else f"{to_resolution(value, error)} (s.e. {number(error, 2)})"


def share(value: float | None) -> str:
    """A share of a whole, with enough decimals not to pass for none or for all."""
    if value is None:
        return "-"
    if 0.995 < value < 1:
        return f"{value:.2%}"
    return f"{value:.0%}" if value >= 0.1 or not value else f"{value:.1%}"


def percent(ratio: float) -> str:
    """To two digits, however small."""
    return f"{ratio:.0%}" if ratio >= 0.1 else f"{100 * ratio:.2g}%"


def joined(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if 2 <= len(words) <= 12 else listing(words, 12)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 1 else "1 s"


def as_csv(columns: Mapping[str, Sequence[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_csv_cell, columns))
    writer.writerows(map(_csv_cell, row) for row in zip(*columns.values()))
    return text.getvalue().removesuffix("\n")


def _csv_cell(cell: Any) -> Any:
    """A leading apostrophe makes a spreadsheet take the cell as text."""
    if isinstance(cell, str):
        is_formula = cell.lstrip()[:1] in ("=", "+", "-", "@") and not re.fullmatch(r"-[0-9.]+", cell)
        return "'" + printable(cell) if is_formula else printable(cell)
    return "" if isinstance(cell, float) and math.isnan(cell) else cell
