"""Finds the table among a file's rows: its header, and the rows that are data rather than remarks."""

import itertools
import logging
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fitsweep.arrays import Indices, Vector
from fitsweep.data.cells import is_missing, is_number, looks_like_time
from fitsweep.data.headers import HeaderMatcher, unit_of
from fitsweep.data.moments import time_unit
from fitsweep.data.table import EXPERIMENT
from fitsweep.errors import InputError, listing

log = logging.getLogger(__name__)

WHITESPACE = " "
LINES_SEARCHED_FOR_HEADER = 500
MOST_COLUMNS = 20_000
MOST_CELLS = 50_000_000

Row = tuple[int, tuple[str, ...]]

# What stands where a value should: a mistyped or qualified number (but not 1/s or 10^3), or a detection limit.
_LIKE_A_VALUE = re.compile(
    r"[<>≤≥~=(]*\s*[-+−]?[.,Ol]*(?!1/|10+[\^*⁰¹²³⁴⁵⁶⁷⁸⁹⁻ ])\d.*|.*(?<![\w^])\d+[.,]\d.*|[<>≤≥].*"
    r"|(?i:n\.?d\.?|b\.?d\.?l\.?|b[lq][lq]|lo[dq]|trace)"
)
_CAPTIONS = ("unit", "units", "id", "name", "label", "text", "no.")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#+N/?[AV]|#{3,}$", re.IGNORECASE)
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|mean|average|avg|median|std\.? ?dev\.?|stdev):?", re.IGNORECASE)
_RULE = re.compile(r"```\w*|[-=_:+]{3,}")


class NoRows(InputError):
    """A table has nothing in it, or nothing yet."""


@dataclass(frozen=True)
class Grid:
    """Named columns of text; a DataFrame's may be numbers already. `units` are those written with the names."""

    source: str
    columns: Mapping[str, Sequence[str] | Vector]
    lines: Indices
    delimiter: str = ","
    units: Mapping[str, str] = field(default_factory=dict)


class Header(NamedTuple):
    line: int
    cells: Sequence[str]
    delimiter: str = ""
    is_comment: bool = False


def choose_header(candidates: Iterable[Header], matcher: HeaderMatcher, source: str) -> Header:
    """The line that shows the most known names; a comment only if no other line shows two."""

    def rank(known: int, candidate: Header) -> tuple[bool, int, bool, bool]:
        return (
            known > 1 and not candidate.is_comment,
            known,
            not candidate.is_comment,
            sum(map(bool, candidate.cells)) > 1,
        )

    scored = [(matcher.count_known(candidate.cells), candidate) for candidate in candidates if any(candidate.cells)]
    if not scored:
        raise NoRows("there is nothing in it.", place=source)
    best, header = max(scored, key=lambda pair: rank(*pair))
    # A title may mention the same names, so of equals the last before any numbers is the header.
    for known, candidate in (pair for pair in scored if best > 1 and pair[1].line > header.line):
        if (
            sum(map(is_number, candidate.cells)) > (candidate.delimiter != header.delimiter)
            and not candidate.is_comment
        ):
            break
        if rank(known, candidate) == rank(best, header):
            header = candidate
    above = [
        (known, candidate)
        for known, candidate in scored
        if candidate.line < header.line and candidate.delimiter == header.delimiter
    ]
    for (known, candidate), (_, below) in itertools.pairwise(above):
        if known > 1 and not below.is_comment and sum(map(is_number, below.cells)) > 1:
            message = f"a second table begins here, after the one on line {candidate.line}."
            raise InputError(f"{message} Give each its own file or sheet.", place=f"{source}:{header.line}")
    if len(header.cells) > MOST_COLUMNS:
        raise InputError(f"there are more columns than the limit of {MOST_COLUMNS:,}.", place=f"{source}:{header.line}")
    if any(not candidate.is_comment for _, candidate in above):
        log.info(f"{source}:{header.line}: this is the header; skipped what is above it.")
    return header


def check_size(rows: int, columns: int, source: str) -> None:
    if rows * columns > MOST_CELLS:
        message = f"{rows:,} rows of {columns:,} columns are more than the limit of {MOST_CELLS:,} cells."
        raise InputError(message, place=source)


def to_grid(source: str, header: Header, body: Iterable[Row], matcher: HeaderMatcher) -> Grid:
    """`body` has the rows under the header that are not blank."""
    names = matcher.names(header.cells, f"{source}:{header.line}")
    units = dict(zip(names, map(unit_of, header.cells)))
    rows = _without_comments(list(body), names[0] == EXPERIMENT, source)
    if _begins_with_units(rows, names):
        line, cells = rows.pop(0)
        log.info(f"{source}:{line}: skipped as a row of units: {listing(filter(None, cells))}.")
        if header.delimiter != WHITESPACE or len(cells) == len(names):
            units |= {name: cell.strip("()[]") for name, cell in zip(names, cells) if not is_missing(cell)}
    check_size(len(rows), len(names), source)
    _refuse_summary(rows, names, source)
    cells_by_row = _fitted(rows, header, source)
    columns = {name: list(map(operator.itemgetter(index), cells_by_row)) for index, name in enumerate(names)}
    lines = np.array([line for line, _ in rows], dtype=np.int64)
    for index in (index for index, written in enumerate(header.cells) if not written):
        filled = [row for row, cell in enumerate(columns[names[index]]) if cell]
        if not filled:
            del columns[names[index]]
        elif header.delimiter == "\t" and any(header.cells[:index]) and any(header.cells[index:]):
            message = f"column {index + 1} has a value but no header. Put exactly one tab between cells, or name it."
            raise InputError(message, place=f"{source}:{lines[filled[0]]}")
    return Grid(source, columns, lines, header.delimiter, units)


def _without_comments(rows: list[Row], labelled: bool, source: str) -> list[Row]:
    """`labelled` rows begin with their experiment, which may be called #1."""
    rows = [row for row in rows if not _is_filler(row[1])]
    marked = [row for row in rows if row[1][0].startswith("#") and not _SPREADSHEET_ERROR.match(row[1][0])]
    if not marked:
        return rows
    skipped = {line for line, _ in marked}
    others = {cells[0] for line, cells in rows if line not in skipped and any(map(is_number, cells))}
    if labelled and not any(map(is_number, others)):
        label = re.compile(r"#\d+" if others else r"#\S+")
        skipped -= {line for line, cells in marked if label.fullmatch(cells[0]) and any(cells[1:])}
    if like_data := [line for line, cells in marked if line in skipped and any(map(is_number, cells[1:]))]:
        log.info(f"{source}: skipped the lines that begin with #: {listing(like_data)}.")
    return [row for row in rows if row[0] not in skipped]


def _is_filler(cells: Sequence[str]) -> bool:
    """A ruled line, or a row with nothing but missing values."""
    return not cells[0][:1].isdigit() and all(is_missing(cell) or _RULE.fullmatch(cell) for cell in cells)


def _begins_with_units(rows: Sequence[Row], names: Sequence[str]) -> bool:
    """A first row with nothing like a number or a date, but text above numbers, gives units."""
    if len(rows) < 2:
        return False
    first, below = rows[0][1], [cells for _, cells in rows[1:30]]
    label = dict(zip(names, first)).get(EXPERIMENT, "")
    # A pure number has the unit 1; but without a clear unit beside it, 1 is more likely a value.
    has_clear_unit = any(cell != label and (cell[:1] in ("(", "[") or time_unit(cell)) for cell in first)
    if any(
        is_number(cell) or looks_like_time(cell) or _LIKE_A_VALUE.fullmatch(cell[:60])
        for cell in first
        if cell.strip("()[]") != "1" or not has_clear_unit
    ):
        return False
    if not (has_clear_unit or is_missing(label) or label.strip("()[]").lower() in _CAPTIONS):
        return False
    beneath = [[cells[index] for cells in below if index < len(cells)] for index in range(len(first))]
    return any(
        cell != "1" and not is_missing(cell) and any(map(is_number, column)) for cell, column in zip(first, beneath)
    )


def _refuse_summary(rows: Sequence[Row], names: Sequence[str], source: str) -> None:
    for line, cells in rows[1:][-6:]:
        for index, (name, cell) in enumerate(zip(names, cells)):
            is_summary = name != "variable" and _SUMMARY.fullmatch(cell)
            if is_summary and sum(other[index : index + 1] == (cell,) for _, other in rows) == 1:
                raise InputError(
                    f"column {name!r}: {cell!r} marks a summary of the rows above, which must not be fitted. "
                    "Remove the row or begin it with #; if it is data, use another word.",
                    place=f"{source}:{line}",
                )


def _fitted(rows: Sequence[Row], header: Header, source: str) -> list[tuple[str, ...]]:
    """Each row at least as long as the header. A sheet's cells keep their places, so any length will do there."""
    width, short = len(header.cells), []
    named = max(index for index, cell in enumerate(header.cells) if cell) + 1
    for line, cells in (row for row in rows if header.delimiter and len(row[1]) != width):
        if any(cells[width:]) or header.delimiter == WHITESPACE:
            hints = {
                ",": "If these are decimal commas, separate the columns with semicolons.",
                WHITESPACE: "Write NA for a missing value, and put quotes around a cell with spaces.",
            }
            hint = hints.get(header.delimiter, "Name every column.")
            message = f"this row has {len(cells)} cells, but the header has {width}. {hint}"
            raise InputError(message, place=f"{source}:{line}")
        if len(cells) < named:
            short.append(line)
    if short:
        log.info(f"{source}: these lines end early, so their last columns count as missing: {listing(short)}.")
    return [cells + ("",) * (width - len(cells)) for _, cells in rows]
