"""A sheet of an xlsx workbook to a grid of cells."""

import io
import itertools
import logging
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from fitsweep.data.cells import UnsavedFormula, as_cell
from fitsweep.data.grid import LINES_SEARCHED_FOR_HEADER, Grid, Header, Row, check_size, choose_header, to_grid
from fitsweep.data.headers import HeaderMatcher
from fitsweep.errors import InputError, listing, suggest
from fitsweep.text import as_label

log = logging.getLogger(__name__)

LARGEST_UNPACKED = 512 << 20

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

    if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > LARGEST_UNPACKED:
        raise InputError(f"it unpacks to more than the limit of {LARGEST_UNPACKED >> 20} MB.", place=file)

    def load(results: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=results, keep_links=False)

    book = load(results=False)
    title = _named_sheet(book, sheet, file) if sheet else _only_sheet(book, role, matcher, file)
    rows = dict(_rows(book[title], file))
    # openpyxl gives a formula or its result, never both; and a result that was never saved looks like an empty cell.
    if any(isinstance(cell, UnsavedFormula) for cells in rows.values() for cell in cells):
        for line, results in _cells(load(results=True)[title]):
            if line in rows:
                rows[line] = tuple(
                    cell if result.value is None and result.data_type == "n" else as_cell(result.value)
                    for cell, result in zip(rows[line], results)
                )
    return title, [row for row in rows.items() if any(row[1])]


def _cells(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs state them wrongly, which would cut the table short.
    return enumerate(sheet.iter_rows(), 1)


def _rows(sheet: Any, file: str) -> Iterator[Row]:
    width = 0
    for count, (line, cells) in enumerate((row for row in _cells(sheet) if row[1]), 1):
        check_size(count, width := max(width, len(cells)), file)
        texts = tuple(
            UnsavedFormula(getattr(cell.value, "text", cell.value)) if cell.data_type == "f" else as_cell(cell.value)
            for cell in cells
        )
        if any(texts):
            yield line, texts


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
