"""Numbers, tables and exports. No escape code in users' text reaches a terminal, and no formula a spreadsheet."""

import csv
import functools
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_NUMERIC = re.compile(r"[-+]?[0-9.,]+(e[-+]?[0-9]+)?%?|-|[0-9,]+/[0-9,]+")


def printable(text: str) -> str:
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)


def number(value: Any, digits: int = 6) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float) and digits >= 6 and 1e6 <= abs(value) < 1e10:
        return f"{value:.0f}"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def share(value: float | None) -> str:
    return (
        "-"
        if value is None
        else f"{100 * value:.{2 if 0.995 < value < 1 else 0 if value >= 0.1 or not value else 1}f}%"
    )


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 1 else "1 s"


@dataclass(frozen=True)
class Table:
    """Cells are already text."""

    titles: Sequence[str]
    rows: Sequence[Sequence[str]]

    @functools.cached_property
    def numeric(self) -> list[bool]:
        columns = range(len(self.titles))
        return [all(_NUMERIC.fullmatch(row[column]) or not row[column] for row in self.rows) for column in columns]

    def __str__(self) -> str:
        lines = [[printable(cell).replace("\n", "\\n") for cell in row] for row in (self.titles, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines)]
        lines.insert(1, ["-" * width for width in widths])
        pads = [str.rjust if is_numeric else str.ljust for is_numeric in self.numeric]
        return "\n".join(
            "  ".join(pad(cell, width) for cell, width, pad in zip(line, widths, pads)).rstrip() for line in lines
        )


def table(titles: Sequence[str], rows: Iterable[Sequence[Any]]) -> Table:
    return Table(titles, [[number(cell) for cell in row] for row in rows])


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
