"""Text cells to numbers, in whichever notation a file uses."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fitsweep.arrays import Vector

MISSING = frozenset(["", "-", "--", "–", "—", "−", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "null", "none"])

_PLAIN = re.compile(r"[0-9eE+.\n-]*")
_SPELLING = str.maketrans("−–‐‑dD\xa0\u202f\u2009'’", "----ee     ")


def _notation(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = (
        rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?: [0-9]{{3}})+|(?:[{thousands}][0-9]{{3}})+)(?![0-9]*[{decimal}]?[0-9]*[eE])"
    )
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}
_OTHER = {".": ",", ",": "."}


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def to_number(cell: str, decimal: str) -> float | None:
    """None if the cell is not a finite number when `decimal` is the decimal mark."""
    text = cell.translate(_SPELLING)
    if not _NOTATIONS[decimal].fullmatch(text):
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
        if "." in cell or "," in cell:
            possible = [mark for mark in _NOTATIONS if to_number(cell, mark) is not None]
            if len(possible) == 1:
                return possible[0]
    return None


def _read_unproven(cells: Sequence[str], delimiter: str, trust_custom: bool) -> Vector | Fault:
    """Semicolons go with decimal commas, and other delimiters with points; a cell against that custom is ambiguous."""
    customary = "," if delimiter == ";" else "."
    doubtful = _OTHER[customary] if trust_custom else ".,"
    for row, cell in enumerate(cells):
        if any(mark in cell for mark in doubtful) and is_number(cell):
            readings = " or ".join(f"{to_number(cell, mark):g}" for mark in _NOTATIONS)
            return Fault(row, f'{cell!r} could be {readings}. Set data.decimal to "." or ",".')
    return _read(cells, customary)


def _read(cells: Sequence[str], decimal: str) -> Vector | Fault:
    if decimal == "." and _PLAIN.fullmatch("\n".join(cells)):
        try:
            plain = np.array([float(cell or "nan") for cell in cells], dtype=float)
        except ValueError:
            pass
        else:
            if not np.isinf(plain).any():
                return plain
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        value = to_number(cell, decimal)
        if value is not None:
            values[row] = value
        elif is_number(cell):
            return Fault(
                row, f"{cell!r} does not use the decimal mark {decimal!r}, as the other numbers do. Correct it."
            )
        elif not is_missing(cell):
            return Fault(row, f"{cell[:60]!r} is not a number. Correct it, or leave it empty if it was not measured.")
    return values
