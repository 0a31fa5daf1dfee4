"""Delimited text to a grid of cells."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

from fitsweep.data.grid import LINES_SEARCHED_FOR_HEADER, WHITESPACE, Grid, Header, Row, choose_header, to_grid
from fitsweep.data.headers import HeaderMatcher
from fitsweep.errors import InputError

DELIMITERS = (",", ";", "\t", "|")
LONGEST_LINE = 1_000_000
CHARACTERS_SEARCHED_FOR_HEADER = 200_000

# A quoted cell, or a word with any bracketed units that follow it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?:[ \t]+(?:\([^()]*\)|\[[^\[\]]*\]))?)')
_DATE_AND_CLOCK = re.compile(r"(?<!\S)(\d+[-/.]\w+[-/.]\d+ +\d\d?:\S+(?: [AP]M)?)")


def read_delimited(text: str, source: str, matcher: HeaderMatcher) -> Grid:
    header = choose_header(_possible_headers(text, source, matcher), matcher, source)
    lines = io.StringIO(text)
    if header.delimiter == WHITESPACE:
        body = _split_at_spaces(itertools.islice(lines, header.line, None), header)
    else:
        body = _split_at_delimiter(itertools.islice(lines, header.line - 1, None), header, source)
        next(body)
    return to_grid(source, header, body, matcher)


def _possible_headers(text: str, source: str, matcher: HeaderMatcher) -> Iterator[Header]:
    end = text.find("\n", CHARACTERS_SEARCHED_FOR_HEADER)
    lines = (text if end < 0 else text[:end]).split("\n")[:LINES_SEARCHED_FOR_HEADER]
    rows_of_numbers = 0
    for number, written in enumerate(lines, 1):
        if len(written) > LONGEST_LINE:
            message = f"this line is longer than the limit of {LONGEST_LINE:,} characters."
            raise InputError(message, place=f"{source}:{number}")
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
            line = re.sub(r'(?<=\S)\s+#(?!N/A)[^"]*$', "", line)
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
