"""A table in memory, which remembers where each row came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitsweep.arrays import Indices, Mask, Vector
from fitsweep.errors import InputError
from fitsweep.text import as_label

EXPERIMENT = "experiment"
# In a table read by wildcard: each row's file, from the last folder of `source` that has no wildcard.
FILE = "(file)"


def fixed_folder(pattern: str) -> Path:
    return next(folder for folder in Path(pattern).parents if not has_wildcard(str(folder)))


def has_wildcard(path: str) -> bool:
    return "*" in path or "?" in path


@dataclass(frozen=True)
class Table:
    """A column holds floats, with NaN where missing, or else text, with "" where missing.

    `faults` gives, for a text column, the place of the first cell that is not a number, and what is wrong with it.
    """

    source: str
    columns: Mapping[str, NDArray[Any]]
    lines: Indices
    faults: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        is_stacked = FILE in self.columns and has_wildcard(self.source)
        file = fixed_folder(self.source) / str(self.columns[FILE][row]) if is_stacked else self.source
        return f"{file}:{self.lines[row]}"

    def is_numeric(self, name: str) -> bool:
        return self.columns[name].dtype == float

    def numbers(self, name: str) -> Vector:
        if not self.is_numeric(name):
            place, fault = self.faults.get(name, (self.source, "it holds labels, which a formula cannot use."))
            raise InputError(f"column {name!r}: {fault}", place=place)
        return self.columns[name]

    def labels(self, name: str) -> NDArray[np.object_]:
        column = self.columns[name]
        if not self.is_numeric(name):
            return column
        distinct, position = np.unique(column, return_inverse=True)
        return np.array(["" if np.isnan(value) else as_label(value) for value in distinct], dtype=object)[position]

    def take(self, rows: Indices | Mask) -> "Table":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def refuse(self, wrong: Mask, message: str) -> None:
        """Raise at the first row that is wrong, if any is."""
        if wrong.any():
            raise InputError(message, place=self.place(int(np.argmax(wrong))))
