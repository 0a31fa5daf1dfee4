"""Numbers, lists and exports. No escape code in users' text reaches a terminal, and no formula a spreadsheet."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from fitsweep.errors import listing

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)


def number(value: Any, digits: int = 6) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float) and digits >= 6 and 1e6 <= abs(value) < 1e10:
        return f"{value:.0f}"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def with_error(value: float, error: float | None) -> str:
    return number(value, 4) if error is None else f"{number(value, 4)} ± {number(error, 2)}"


def limits_text(limits: Sequence[float | None]) -> str:
    return "-" if limits[0] is None else f"{number(limits[0], 4)} to {number(limits[1], 4)}"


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
