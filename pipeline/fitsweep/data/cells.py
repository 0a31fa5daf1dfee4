"""Text cells to numbers, in whichever notation a file uses."""

import contextlib
import datetime
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fitsweep.arrays import Vector

MISSING = frozenset(["", "-", "--", "–", "—", "−", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "null", "none"])

_PLAIN = {mark: re.compile(rf"[0-9eE+{mark}\n-]*") for mark in ".,"}
_SPELLING = str.maketrans("−–‐‑－dD\xa0\u202f\u2009'’０１２３４５６７８９．＋", "-----ee     0123456789.+")
_DATE_OR_CLOCK = re.compile(r"\d:\d\d|\d([-/.])\d\d?\1\d|\d[-. ]+[A-Za-z]{3,9}[-., ]+\d\d|[A-Za-z]{3}\.? \d\d?,? \d{4}")


class StoredNumber(str):
    """The text of a cell that a workbook or DataFrame holds as a number, to which no decimal mark applies."""

    __slots__ = ()


class UnsavedFormula(str):
    """The text of a workbook's formula that has no saved result."""

    __slots__ = ()


def _notation(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = (
        rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?: [0-9]{{3}})+|(?:[{thousands}][0-9]{{3}})+)(?![0-9]*[{decimal}]?[0-9]*[eE])"
    )
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}
_OTHER = {".": ",", ",": "."}


def as_cell(value: object) -> str:
    """The text of a value from a workbook or DataFrame."""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value), datetime.timedelta(minutes=1))
        sign = "-" if value.days < 0 else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds.total_seconds():09.6f}"
    if isinstance(value, numbers.Number) and not isinstance(value, bool | complex):
        return StoredNumber(value)
    return "" if value is None else str(value).strip()


def looks_like_time(cell: str) -> bool:
    return bool(_DATE_OR_CLOCK.search(cell[:60]))


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def to_number(cell: str, decimal: str) -> float | None:
    """None if the cell is not a finite number when `decimal` is the decimal mark."""
    if isinstance(cell, StoredNumber):
        decimal = "."
    text = cell if cell.isascii() and cell.isdigit() else cell.translate(_SPELLING)
    if len(text) > 400 or not _NOTATIONS[decimal].fullmatch(text):
        return None
    value = float(text.replace(" ", "").replace(_OTHER[decimal], "").replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return any(to_number(cell, decimal) is not None for decimal in _NOTATIONS)


@dataclass(frozen=True)
class Fault:
    row: int
    message: str


def read_columns(
    columns: Mapping[str, Sequence[str]], decimal: str | None, delimiter: str
) -> dict[str, Vector | Fault]:
    """Each column as numbers, or its first fault. Unless given, the decimal mark is the one that the cells prove."""
    proven = {name: decimal or _proven_mark(cells) for name, cells in columns.items()}
    results = {name: _read(columns[name], mark) for name, mark in proven.items() if mark}
    marks = {proven[name] for name, result in results.items() if not isinstance(result, Fault)}
    for name, cells in columns.items():
        if name not in results:
            results[name] = (
                _read(cells, str(*marks)) if len(marks) == 1 else _read_unproven(cells, delimiter, not marks)
            )
    return results


def _proven_mark(cells: Sequence[str]) -> str | None:
    """The mark of the first cell that can be read in only one way: 1,5 and 1.234,5 can, but 1,234 cannot."""
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, StoredNumber):
            possible = [mark for mark in _NOTATIONS if to_number(cell, mark) is not None]
            if len(possible) == 1:
                return possible[0]
    return None


def _read_unproven(cells: Sequence[str], delimiter: str, trust_custom: bool) -> Vector | Fault:
    """Semicolons go with decimal commas, and other delimiters with points; a cell against that custom is ambiguous."""
    customary = "," if delimiter == ";" else "."
    doubtful = _OTHER[customary] if trust_custom else ".,"
    for row, cell in enumerate(cells):
        if (doubtful[0] in cell or doubtful[-1] in cell) and is_number(cell) and not isinstance(cell, StoredNumber):
            readings = " or ".join(f"{to_number(cell, mark):g}" for mark in _NOTATIONS)
            return Fault(row, f'{cell!r} could be {readings}. Set data.decimal to "." or ",".')
    return _read(cells, customary)


def _read(cells: Sequence[str], decimal: str) -> Vector | Fault:
    if _PLAIN[decimal].fullmatch("\n".join(cells)):
        pointed = cells if decimal == "." else (cell.replace(",", ".") for cell in cells)
        with contextlib.suppress(ValueError):
            plain = np.array([float(cell or "nan") for cell in pointed], dtype=float)
            if not np.isinf(plain).any():
                return plain
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if (value := to_number(cell, decimal)) is not None:
            values[row] = value
        elif not is_missing(cell):
            return Fault(row, f"{cell[:60]!r} {_why_not_a_number(cell, decimal)}")
    return values


def _why_not_a_number(cell: str, decimal: str) -> str:
    if isinstance(cell, UnsavedFormula):
        return "is a formula with no saved result. Open the workbook in a spreadsheet program and save it."
    if is_number(cell):
        return f"does not fit the decimal mark {decimal!r} of the other numbers, or of data.decimal. Correct it."
    if looks_like_time(cell):
        return "is a date or clock time. For the time column, state data.time: {unit: ..., origin: ...}."
    return "is not a number. Correct it; or, if it means not measured, empty it or list it in data.missing."
