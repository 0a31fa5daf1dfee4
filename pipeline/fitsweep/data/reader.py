"""The one reader of tables: from a file as someone saved it, or from a DataFrame."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fitsweep.arrays import Indices
from fitsweep.data.cells import Fault, is_missing, is_number, read_columns
from fitsweep.data.delimited import WHITESPACE, Row, find_header, header_cells, split_rows
from fitsweep.data.headers import HeaderMatcher
from fitsweep.data.table import EXPERIMENT, Table
from fitsweep.errors import InputError, listing
from fitsweep.text import as_label, read_text

log = logging.getLogger(__name__)

LARGEST_FILE = 512 << 20

_MISTYPED_NUMBER = re.compile(r"[<>≤≥~]?\s*[-+]?[0-9.,]+[0-9.,OolI]*\*?")


def read_table(given: Any, role: str, matcher: HeaderMatcher, decimal: str | None = None) -> Table:
    table = _from_file(given, matcher, decimal) if isinstance(given, Path) else _from_frame(given, role, matcher)
    if not len(table):
        raise InputError("there are no rows under the header.", place=table.source)
    return table


def _from_file(path: Path, matcher: HeaderMatcher, decimal: str | None) -> Table:
    text, source = read_text(path, LARGEST_FILE), str(path)
    line, delimiter = find_header(text, matcher)
    *_, header, body = (text + "\n").split("\n", line)
    headers = header_cells(header, delimiter)
    rows = _without_units_row(_without_comments(list(split_rows(body, delimiter, line + 1, source)), source), source)
    for number, cells in rows:
        if len(cells) != len(headers):
            _fit_to_header(cells, len(headers), delimiter, f"{source}:{number}")
    names = matcher.names(headers, f"{source}:{line}")
    columns: dict[str, Any] = {name: [cells[index] for _, cells in rows] for index, name in enumerate(names)}
    columns = {name: cells for (name, cells), header in zip(columns.items(), headers) if header or any(cells)}
    return _typed(source, columns, np.array([number for number, _ in rows], dtype=np.int64), decimal, delimiter)


def _without_comments(rows: list[Row], source: str) -> list[Row]:
    marked = [row for row in rows if row[1][0].startswith("#") and not is_missing(row[1][0])]
    if len(marked) in (0, len(rows)):
        return rows
    if like_data := [number for number, cells in marked if any(map(is_number, cells[1:]))]:
        log.info(f"{source}: skipped the lines that begin with #: {listing(like_data)}.")
    skipped = {number for number, _ in marked}
    return [row for row in rows if row[0] not in skipped]


def _without_units_row(rows: list[Row], source: str) -> list[Row]:
    """A first row that has no number at all, but text above numbers, gives units."""
    if len(rows) < 2 or any(is_number(cell) or _MISTYPED_NUMBER.fullmatch(cell) for cell in rows[0][1] if cell != "1"):
        return rows
    (line, first), (_, second) = rows[:2]
    above_numbers = [cell for cell, below in zip(first, second) if is_number(below) and not is_missing(cell)]
    if not above_numbers or "1" in above_numbers:
        return rows
    log.info(f"{source}:{line}: skipped as a row of units: {listing(cell for cell in first if cell)}.")
    return rows[1:]


def _fit_to_header(cells: list[str], width: int, delimiter: str, place: str) -> None:
    if any(cells[width:]):
        hint = " If these are decimal commas, separate the columns with semicolons." if delimiter == "," else ""
        raise InputError(f"this row has {len(cells)} cells, but the header has {width}.{hint}", place=place)
    if delimiter == WHITESPACE:
        message = f"this row has {len(cells)} cells, but the header has {width}. Write NA for a missing value."
        raise InputError(message, place=place)
    cells.extend([""] * (width - len(cells)))


def _from_frame(frame: Any, role: str, matcher: HeaderMatcher) -> Table:
    source = f"<{role} DataFrame>"
    frame = frame.reset_index(drop=not any(name and name not in frame.columns for name in frame.index.names))
    lines = np.flatnonzero(frame.notna().any(axis=1).to_numpy())
    columns: dict[str, Any] = {}
    for index, name in enumerate(matcher.names([str(header).strip() for header in frame.columns], source)):
        series = frame.iloc[lines, index]
        values = series.to_numpy(dtype=float, na_value=np.nan) if series.dtype.kind in "iufb" else None
        if values is not None and name != EXPERIMENT and not np.isinf(values).any():
            columns[name] = values
        else:
            columns[name] = ["" if gap else str(cell).strip() for cell, gap in zip(series.tolist(), series.isna())]
    return _typed(source, columns, lines, None, ",")


def _typed(source: str, cells: Mapping[str, Any], lines: Indices, decimal: str | None, delimiter: str) -> Table:
    text = {name: column for name, column in cells.items() if isinstance(column, list) and name != EXPERIMENT}
    read = read_columns(text, decimal, delimiter)
    faults = {name: (int(lines[fault.row]), fault.message) for name, fault in read.items() if isinstance(fault, Fault)}
    columns: dict[str, Any] = {
        name: _labels(column) if name in faults or name == EXPERIMENT else read.get(name, column)
        for name, column in cells.items()
    }
    return Table(source, columns, lines, faults)


def _labels(cells: Sequence[str]) -> Any:
    spelling = {cell: as_label(cell) for cell in set(cells)}
    return np.array([spelling[cell] for cell in cells], dtype=object)
