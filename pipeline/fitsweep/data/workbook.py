"""A sheet of an xlsx workbook to a grid of cells."""

import io
import itertools
import logging
import operator
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from fitsweep.data.cells import UnsavedFormula, as_cell
from fitsweep.data.grid import LINES_SEARCHED_FOR_HEADER, MOST_CELLS, Grid, Header, Row, choose_header, to_grid
from fitsweep.data.headers import HeaderMatcher
from fitsweep.errors import InputError, listing, suggest
from fitsweep.text import as_label

log = logging.getLogger(__name__)

LARGEST_UNPACKED = 512 << 20
# A sheet packs to about a tenth. What packs a hundred times is the same few bytes repeated, and may fill the memory.
HIGHEST_PACKING_RATIO, LARGEST_TIGHTLY_PACKED = 100, 4 << 20
MOST_CHARACTERS = 256 << 20
LAST_ROW = 1_048_576

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((_ZIP, _OLD_OFFICE))


def read_workbook(raw: bytes, file: str, role: str, sheet: str | None, matcher: HeaderMatcher) -> Grid:
    if raw.startswith(_OLD_OFFICE):
        raise InputError("this is an old .xls workbook, or has a password. Save it as plain .xlsx or CSV.", place=file)
    try:
        with warnings.catch_warnings(action="ignore"):
            title, rows = _read_sheet(raw, file, role, sheet, matcher)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        message = f"this is not a readable xlsx workbook ({str(error)[:100]}). Save it again as .xlsx or CSV."
        raise InputError(message, place=file) from None
    source = f"{file}[{title}]"
    top = [
        Header(line, [" ".join(cell.split()) for cell in cells], is_comment=cells[0].startswith("#"))
        for line, cells in rows[:LINES_SEARCHED_FOR_HEADER]
    ]
    header = choose_header(top, matcher, source)
    return to_grid(source, header, (row for row in rows if row[0] > header.line), matcher)


def _read_sheet(raw: bytes, file: str, role: str, sheet: str | None, matcher: HeaderMatcher) -> tuple[str, list[Row]]:
    import openpyxl

    _check_packing(raw, file)

    def load(results: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=results, keep_links=False)

    book = load(results=False)
    title = _named_sheet(book, sheet, file) if sheet else _only_sheet(book, role, matcher, file)
    rows = dict(_rows(book[title], file))
    # openpyxl gives a formula or its result, never both; and a result that was never saved looks like an empty cell.
    if any(isinstance(cell, UnsavedFormula) for cells in rows.values() for cell in cells):
        for line, results in _cells(load(results=True)[title], file):
            if line in rows:
                rows[line] = tuple(
                    cell if result.value is None and result.data_type == "n" else as_cell(result.value)
                    for cell, result in zip(rows[line], results)
                )
    return title, [row for row in rows.items() if any(row[1])]


def _check_packing(raw: bytes, file: str) -> None:
    members = zipfile.ZipFile(io.BytesIO(raw)).infolist()
    unpacked = sum(member.file_size for member in members)
    if unpacked > LARGEST_UNPACKED:
        raise InputError(f"it unpacks to more than the limit of {LARGEST_UNPACKED >> 20} MB.", place=file)
    # Pictures may pack better still, and are never read.
    pictures = sum(member.file_size for member in members if member.filename.startswith("xl/media/"))
    if unpacked - pictures > max(HIGHEST_PACKING_RATIO * len(raw), LARGEST_TIGHTLY_PACKED):
        message = f"it unpacks to more than the limit of {HIGHEST_PACKING_RATIO} times its size. Save the table as CSV."
        raise InputError(message, place=file)


def _cells(sheet: Any, file: str) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs state them wrongly, which would cut the table short.
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if line > LAST_ROW:
            raise InputError(f"the sheet has more rows than the limit of {LAST_ROW:,}.", place=file)
        if cells:
            yield line, cells


def _rows(sheet: Any, file: str) -> Iterator[Row]:
    """Each row that is not blank, as far as its last value. A sheet may be mostly gaps, which are passed in bulk."""
    from openpyxl.cell.read_only import EMPTY_CELL

    cell_count = character_count = 0
    for line, cells in _cells(sheet, file):
        is_stored = map(operator.is_not, cells, itertools.repeat(EMPTY_CELL))
        stored = itertools.compress(range(len(cells)), is_stored)
        texts = {column: text for column in stored if (text := _text(cells[column]))}
        cell_count += len(cells)
        character_count += sum(map(len, texts.values()))
        if cell_count > MOST_CELLS or character_count > MOST_CHARACTERS:
            limits = f"{MOST_CELLS:,} cells, gaps included, or {MOST_CHARACTERS >> 20} MB of text"
            raise InputError(f"the sheet is past the limit of {limits}. Copy the table to a new one.", place=file)
        if texts:
            row = [""] * (max(texts) + 1)
            for column, text in texts.items():
                row[column] = text
            yield line, tuple(row)


def _text(cell: Any) -> str:
    return UnsavedFormula(getattr(cell.value, "text", cell.value)) if cell.data_type == "f" else as_cell(cell.value)


def _named_sheet(book: Any, name: str, file: str) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    for title in titles:
        if as_label(title).casefold() == name.casefold():
            return title
    raise InputError(f"there is no sheet {name!r}, as data.sheet asks. {suggest(name, titles, 'sheets')}", place=file)


def _only_sheet(book: Any, role: str, matcher: HeaderMatcher, file: str) -> str:
    """The visible sheet that is named after the table, or else the only one with a header that the config knows."""
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"] or book.worksheets
    if len(visible) == 1:
        return visible[0].title
    titles = [sheet.title for sheet in visible if sheet.title.strip().casefold() == role]
    if not titles:
        tops = {sheet.title: list(itertools.islice(_rows(sheet, file), LINES_SEARCHED_FOR_HEADER)) for sheet in visible}
        filled = [title for title, top in tops.items() if top]
        known = [title for title in filled if any(matcher.count_known(cells) > 1 for _, cells in tops[title])]
        titles = known or filled or [visible[0].title]
    if len(titles) > 1:
        raise InputError(
            f"the {role} could be on any of the sheets {listing(map(repr, titles))}. "
            f"Say which in data.sheet, for example {{{role}: {titles[0]}}}.",
            place=file,
        )
    log.info(f"{file}: read the {role} from the sheet {titles[0]!r}; data.sheet chooses another.")
    return titles[0]
