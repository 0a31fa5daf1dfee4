"""The one reader of tables: from files as someone saved them, or from a DataFrame."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fitsweep.arrays import Indices
from fitsweep.data.cells import Fault, as_cell, is_missing, read_columns
from fitsweep.data.delimited import read_delimited
from fitsweep.data.grid import Grid, NoRows
from fitsweep.data.headers import HeaderMatcher
from fitsweep.data.long_form import REPLICATE, SPREAD, VALUE, VARIABLE, merge_rows, rows_by_variable
from fitsweep.data.moments import time_unit
from fitsweep.data.table import EXPERIMENT, Table, has_wildcard
from fitsweep.data.wildcards import matching_files, stack
from fitsweep.data.workbook import is_workbook, read_workbook
from fitsweep.errors import InputError
from fitsweep.text import as_label, decode, read_bytes

log = logging.getLogger(__name__)

LARGEST_FILE = 256 << 20


@dataclass(frozen=True)
class TableReader:
    """`long_form_names` are those of the long form that the model does not use for itself.

    `units` holds the first unit seen for each name, and its file; the readers of one config share it.
    """

    role: str
    matcher: HeaderMatcher
    long_form_names: Collection[str] = ()
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Collection[str] = ()
    growing: bool = False
    units: dict[str, tuple[str, str]] = field(default_factory=dict)

    def read(self, given: Any, experiments: Collection[str] = (), other_files: Collection[Path] = ()) -> Table:
        """A wildcard leaves out `other_files`, and prefers to name its files as `experiments` does."""
        if not isinstance(given, Path):
            return self._table(self._frame_grid(given))
        try:
            return self._read_files(given, experiments, other_files)
        except MemoryError:
            raise InputError("there is not enough memory to read this. Use fewer rows.", place=str(given)) from None
        except OSError as error:
            raise InputError(f"cannot read {given}: {error.strerror}.") from None

    def _read_files(self, given: Path, experiments: Collection[str], other_files: Collection[Path]) -> Table:
        if not has_wildcard(str(given)) or given.is_file():
            return self._table(self._file_grid(given))
        parts = {}
        for file in matching_files(given, other_files, LARGEST_FILE):
            try:
                parts[file] = self._table(self._file_grid(file))
            except NoRows:
                if not self.growing:
                    raise
        if not parts:
            raise NoRows("there are no rows under the header.", place=str(given))
        return stack(given, parts, experiments)

    def _file_grid(self, file: Path) -> Grid:
        raw = read_bytes(file, LARGEST_FILE)
        if is_workbook(raw):
            return read_workbook(raw, str(file), self.role, self.sheet, self.matcher)
        text = decode(raw, str(file), self.encoding, self.growing)
        return read_delimited(text, str(file), self.matcher)

    def _frame_grid(self, frame: Any) -> Grid:
        source = f"<{self.role} DataFrame>"
        levels = [name for name in frame.index.names if name and name not in frame.columns]
        frame = frame.reset_index(level=levels) if levels else frame
        lines = np.flatnonzero(frame.notna().any(axis=1).to_numpy())
        columns: dict[str, Any] = {}
        for index, name in enumerate(self.matcher.names([str(header).strip() for header in frame.columns], source)):
            series = frame.iloc[lines, index]
            values = series.to_numpy(dtype=float, na_value=np.nan) if series.dtype.kind in "iufb" else None
            if values is not None and name != EXPERIMENT and not np.isinf(values).any() and not self.missing:
                columns[name] = values
            else:
                cells = series.astype("Int64") if series.dtype.kind == "b" and name != EXPERIMENT else series
                columns[name] = ["" if gap else as_cell(cell) for cell, gap in zip(cells.tolist(), series.isna())]
        return Grid(source, columns, lines)

    def _table(self, grid: Grid) -> Table:
        if not len(grid.lines):
            raise NoRows("there are no rows under the header.", place=grid.source)
        self._compare_units(grid)
        if not all(name in grid.columns and name in self.long_form_names for name in (VARIABLE, VALUE)):
            return self._typed(grid, {})
        rows = rows_by_variable(grid, self.matcher, self.long_form_names)
        spread = {
            name: ending for name, ending in SPREAD.items() if name in grid.columns and name in self.long_form_names
        }
        columns = {name: cells for name, cells in grid.columns.items() if name not in (VARIABLE, *spread)}
        keys = [name for name in columns if self.matcher.is_used(name) or name == REPLICATE]
        owners = {}
        for variable, variable_rows in rows.items():
            for name, ending in spread.items():
                whole = grid.columns[name]
                cells = (
                    whole[variable_rows]
                    if isinstance(whole, np.ndarray)
                    else [whole[row] for row in variable_rows.tolist()]
                )
                # A variable that has no standard deviation on any row is simply unweighted.
                if name == VALUE or not all(self._is_blank(cell) for cell in cells):
                    columns[variable + ending], owners[variable + ending] = cells, variable
        table = self._typed(replace(grid, columns=columns), {name: rows[owner] for name, owner in owners.items()})
        return merge_rows(table, rows, owners, keys)

    def _is_blank(self, cell: object) -> bool:
        return is_missing(str(cell)) or as_label(cell) in self.missing

    def _compare_units(self, grid: Grid) -> None:
        """Nothing is converted, so files that disagree would be fitted as if they agreed."""
        for name, unit in grid.units.items():
            if not unit or not self.matcher.is_used(name):
                continue
            first, source = self.units.setdefault(name, (unit, grid.source))
            message = f"column {name!r} is in {unit!r} here, but in {first!r} in {source}, and units are not converted."
            if time_unit(unit) and time_unit(first):
                if time_unit(unit) != time_unit(first):
                    raise InputError(f"{message} Use one unit in both.", place=grid.source)
            elif unit.casefold().split() != first.casefold().split():
                log.warning(f"{grid.source}: {message}")

    def _typed(self, grid: Grid, partial: Mapping[str, Indices]) -> Table:
        """`partial` gives the rows of the columns that have cells on only some."""
        text = {name: cells for name, cells in grid.columns.items() if isinstance(cells, list) and name != EXPERIMENT}
        if self.missing:
            text = {name: self._without_markers(cells) for name, cells in text.items()}
        read: dict[str, Any] = {}
        # A column that is ignored, of version numbers perhaps, must not decide the decimal mark of the others.
        for is_used in (True, False):
            group = {name: cells for name, cells in text.items() if self.matcher.is_used(name) == is_used}
            read |= read_columns(group, self.decimal, grid.delimiter)
        columns, faults = {}, {}
        for name, cells in grid.columns.items():
            column, rows = read.get(name, cells), partial.get(name, slice(None))
            if isinstance(column, Fault):
                faults[name] = (f"{grid.source}:{grid.lines[rows][column.row]}", column.message)
            if not isinstance(column, np.ndarray):
                column = _labels(text.get(name, column), grid.delimiter != ",")
            columns[name] = np.full(len(grid.lines), np.nan if column.dtype == float else "", dtype=column.dtype)
            columns[name][rows] = column
        return Table(grid.source, columns, grid.lines, faults)

    def _without_markers(self, cells: Sequence[str]) -> list[str]:
        markers = {cell for cell in set(cells) if _label(cell, True) in self.missing or cell in self.missing}
        return ["" if cell in markers else cell for cell in cells]


def _label(cell: str, decimal_comma: bool) -> str:
    return as_label(cell.replace(",", ".") if decimal_comma and re.fullmatch(r"-?\d+,\d+", cell) else cell)


def _labels(cells: Sequence[str], decimal_comma: bool) -> np.ndarray:
    spelling = {cell: _label(cell, decimal_comma) for cell in set(cells)}
    return np.array([spelling[cell] for cell in cells], dtype=object)
