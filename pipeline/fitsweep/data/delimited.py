"""Delimited text to rows of cells."""

import csv
import io
import re
from collections.abc import Iterator

from fitsweep.data.headers import HeaderMatcher
from fitsweep.errors import InputError

WHITESPACE = " "
DELIMITERS = (",", ";", "\t", "|", WHITESPACE)
LINES_SEARCHED_FOR_HEADER = 200

Row = tuple[int, list[str]]

# A quoted cell, or a word with any bracketed units that follow it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?:[ \t]+(?:\([^()]*\)|\[[^\[\]]*\]))?)')


def find_header(text: str, matcher: HeaderMatcher) -> tuple[int, str]:
    """The header's line number and the delimiter: those that show the most known names, and then the most columns."""
    best, best_score = (1, DELIMITERS[0]), (-1, False, 0)
    for number, line in enumerate(text.split("\n", LINES_SEARCHED_FOR_HEADER)[:LINES_SEARCHED_FOR_HEADER], 1):
        for delimiter in DELIMITERS:
            cells = header_cells(line, delimiter)
            known = matcher.count_known(cells)
            # Every sentence splits at spaces, so a title that mentions a name must not pass for a header.
            if not any(cells) or (delimiter == WHITESPACE and (3 * known < len(cells) or re.search("[,;]\\S", line))):
                continue
            score = (known, not line.startswith("#") and (known > 0 or best_score[2] < 2), len(cells) > 1)
            if score > best_score:
                best, best_score = (number, delimiter), (score[0], score[1], int(score[2]))
    return best


def header_cells(line: str, delimiter: str) -> list[str]:
    line = line[:100_000].lstrip("#%")
    if delimiter == WHITESPACE:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def split_rows(text: str, delimiter: str, first_line: int, source: str) -> Iterator[Row]:
    """Each row that is not blank, with its line number."""
    if delimiter == WHITESPACE:
        for number, line in enumerate(text.split("\n"), first_line):
            cells = [quoted or word for quoted, word in _WORD.findall(line)] if '"' in line else line.split()
            if cells:
                yield number, cells
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = first_line
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if first_line + reader.line_num - number > 1 and any(cell.count(delimiter) > 1 for cell in cells):
                raise csv.Error
            if any(cells):
                yield number, cells
            number = first_line + reader.line_num
    except csv.Error:
        raise InputError("a quotation mark here is never closed. Remove it.", place=f"{source}:{number}") from None
