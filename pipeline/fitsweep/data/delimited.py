"""Delimited text to a grid of cells."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

from fitsweep.data.grid import (
    LINES_SEARCHED_FOR_HEADER,
    MOST_CELLS,
    WHITESPACE,
    Grid,
    Header,
    Row,
    check_size,
    choose_header,
    to_grid,
)
from fitsweep.data.headers import HeaderMatcher
from fitsweep.errors import InputError

DELIMITERS = (",", ";", "\t", "|")
LONGEST_LINE = 1_000_000
MOST_LINES = 25_000_000
MOST_SURPLUS_CELLS = 5_000_000
CHARACTERS_SEARCHED_FOR_HEADER = 200_000

# A quoted cell, or a word with any bracketed units that follow it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?:[ \t]+(?:\([^()]*\)|\[[^\[\]]*\]))?)')
_FILLED_LINE = re.compile(r'[^\s,;|"].*')
_REMARK = re.compile(r"(?<=\S)\s+#(?!N/A)")
_DATE_AND_CLOCK = re.compile(r"(?<!\S)(\d+[-/.]\w+[-/.]\d+ +\d\d?:\S+(?: [AP]M)?)")


def read_delimited(text: str, source: str, matcher: HeaderMatcher) -> Grid:
    _check_line_lengths(text, source)
    header = choose_header(_possible_headers(text, matcher), matcher, source)
    _check_row_count(text, header, source)
    lines = io.StringIO(text)
    if header.delimiter == WHITESPACE:
        body = _split_at_spaces(itertools.islice(lines, header.line, None), header)
    else:
        body = _split_at_delimiter(itertools.islice(lines, header.line - 1, None), header, source)
        next(body)
    return to_grid(source, header, _without_surplus(body, header, source), matcher)


def _check_line_lengths(text: str, source: str) -> None:
    start = 0
    while len(text) - start > LONGEST_LINE:
        if (end := text.rfind("\n", start, start + LONGEST_LINE + 1)) < 0:
            line = text.count("\n", 0, start) + 1
            message = f"this line is longer than the limit of {LONGEST_LINE:,} characters."
            raise InputError(message, place=f"{source}:{line}")
        start = end + 1


def _check_row_count(text: str, header: Header, source: str) -> None:
    """Cells take many times the memory of their text, so they are counted before any is made."""
    lines, width = text.count("\n"), len(header.cells)
    if lines > MOST_LINES:
        raise InputError(f"{lines:,} lines are more than the limit of {MOST_LINES:,}.", place=source)
    if lines * width > MOST_CELLS:
        # A spreadsheet may save a million rows of nothing but delimiters.
        check_size(sum(1 for _ in _FILLED_LINE.finditer(text)) - header.line, width, source)


def _without_surplus(rows: Iterator[Row], header: Header, source: str) -> Iterator[Row]:
    """Drops empty cells past the header's. Filled ones are refused later, with advice, if memory allows the wait."""
    width, surplus = len(header.cells), 0
    for number, cells in rows:
        if len(cells) > width:
            cells = cells if any(cells[width:]) else cells[:width]
            surplus += len(cells) - width
            if surplus > MOST_SURPLUS_CELLS:
                message = f"this row and many before it have more cells than the header's {width}. Name every column."
                raise InputError(message, place=f"{source}:{number}")
        yield number, cells


def _possible_headers(text: str, matcher: HeaderMatcher) -> Iterator[Header]:
    end = text.find("\n", CHARACTERS_SEARCHED_FOR_HEADER)
    lines = (text if end < 0 else text[:end]).split("\n")[:LINES_SEARCHED_FOR_HEADER]
    rows_of_numbers = 0
    for number, written in enumerate(lines, 1):
        # Past the first few, rows of numbers are not worth splitting in every way.
        rows_of_numbers += (is_numbers := not re.search(r"[^\W\deE]|[eE](?![-+\d])", written))
        if is_numbers and rows_of_numbers > 20:
            continue
        line = written.lstrip(" ").lstrip("#%")
        is_comment = line != written.lstrip(" ")
        for delimiter in (mark for mark in DELIMITERS if mark in line or mark == ","):
            # A spreadsheet's header may hold a line break, inside quotes.
            onward = (f"{following}\n" for following in (line, *lines[number : number + 20]))
            with contextlib.suppress(csv.Error):
                cells = next(csv.reader(onward, delimiter=delimiter, skipinitialspace=True), [])
                yield Header(number, [" ".join(cell.split()) for cell in cells], delimiter, is_comment)
        if not re.search(r"[,;]\S", line):
            # Names with spaces in them are set apart by wider gaps.
            for cells in ([quoted or word for quoted, word in _WORD.findall(line)], re.split(r"\s{2,}", line.strip())):
                # Every sentence splits at spaces, so a title that mentions a name must not pass for a header.
                if is_numbers or 4 * matcher.count_known(cells) >= len(cells):
                    yield Header(number, cells, WHITESPACE, is_comment)


def _split_at_spaces(lines: Iterator[str], header: Header) -> Iterator[Row]:
    width = len(header.cells)
    for number, line in enumerate(lines, header.line + 1):
        cells = line.split()
        if len(cells) > width or '"' in line:
            if remark := _REMARK.search(line, line.rfind('"') + 1):
                line = line[: remark.start()]
            if '"' not in line and len(line.split()) > width:
                line = _DATE_AND_CLOCK.sub(r'"\1"', line)
            cells = [quoted or word for quoted, word in re.findall(r'"([^"]*)"|(\S+)', line)]
        if cells:
            yield number, tuple(cells)


def _split_at_delimiter(lines: Iterator[str], header: Header, source: str) -> Iterator[Row]:
    """Each row that is not blank, the header first, with its line number."""
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    number = header.line
    try:
        for row in reader:
            following = header.line + reader.line_num
            if following - number > 1 and any(_swallows_rows(cell, header) for cell in row):
                raise csv.Error
            cells = tuple(map(str.strip, row))
            if any(cells):
                yield number, cells
            number = following
    except csv.Error:
        raise InputError("a quotation mark here is never closed. Remove it.", place=f"{source}:{number}") from None


def _swallows_rows(cell: str, header: Header) -> bool:
    """Whether the later lines of a quoted cell look like rows of the table, rather than like a remark."""
    mark, later = re.escape(header.delimiter), cell.partition("\n")[2]
    is_wide = cell.count(header.delimiter) >= sum(map(bool, header.cells)) - 1 or later.endswith("\n")
    return is_wide and bool(re.search(rf"\d *{mark}|{mark} *[-+.]?\d", later))
