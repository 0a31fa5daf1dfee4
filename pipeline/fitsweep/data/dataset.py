"""The tables of a config, joined by experiment."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fitsweep.arrays import Mask, Vector
from fitsweep.data.cells import to_number
from fitsweep.data.table import EXPERIMENT, Table
from fitsweep.errors import InputError, listing, suggest

ONLY_EXPERIMENT = "1"


class Experiments(ABC):
    """The runs of the apparatus, to which a model is bound. A subclass's constructor sets these attributes."""

    labels: tuple[str, ...]
    experiments: Table  # a row of constants for each label
    inputs: Table | None

    @property
    @abstractmethod
    def fitted_labels(self) -> Collection[str]:
        """The experiments that enter the loss."""

    @property
    @abstractmethod
    def row_columns(self) -> Collection[str]:
        """The columns that may change from row to row within an experiment."""

    @abstractmethod
    def fixed_within_experiments(self, names: Collection[str]) -> dict[str, Vector]:
        """Those of these row columns that hold one value for each experiment."""

    @abstractmethod
    def first_times(self, time: str, responses: Collection[str]) -> Vector:
        """For each experiment, the earliest time at which one of these was measured."""


class Dataset(Experiments):
    """The experiments that are measured, in order of appearance, and their measurements."""

    def __init__(self, tables: Mapping[str, Table], where: Mapping[str, Sequence[str]]) -> None:
        if "measurements" not in tables:
            raise InputError("this is required, but missing.", ("data", "measurements"))
        self.inputs = tables.get("inputs")
        described = tables.get("experiments")
        self.measurements = _labelled(tables["measurements"], described)
        self.validation = _labelled(tables["validation"], described) if "validation" in tables else None
        if self.validation is not None and EXPERIMENT not in tables["validation"].columns:
            self.validation = _labelled(tables["validation"], self.measurements)
        self._join(described)
        for column, values in where.items():
            self._keep(column, values)
            self._join(described)

    @property
    def fitted_labels(self) -> Collection[str]:
        return set(self.measurements.labels(EXPERIMENT))

    @property
    def row_columns(self) -> Collection[str]:
        return self.measurements.columns

    @property
    def row_tables(self) -> list[Table]:
        return [self.measurements] if self.validation is None else [self.measurements, self.validation]

    def column_names(self) -> list[str]:
        return list(dict.fromkeys((*self.experiments.columns, *self.measurements.columns)))

    def labels_by_row(self, table: Table, column: str) -> np.ndarray:
        """For each row of the measurements, its own cell in the column, or else its experiment's."""
        if column in table.columns:
            return table.labels(column)
        if column not in self.experiments.columns:
            raise InputError(f"there is no column {column!r}. {suggest(column, self.column_names(), 'columns')}")
        return self.experiments.labels(column)[[self.index[label] for label in table.labels(EXPERIMENT)]]

    def fixed_within_experiments(self, names: Collection[str]) -> dict[str, Vector]:
        fixed = {}
        for name in names:
            tables = [table for table in self.row_tables if name in table.columns]
            cells = np.concatenate([table.numbers(name) for table in tables])
            owners = np.array([self.index[label] for table in tables for label in table.labels(EXPERIMENT)])
            filled = ~np.isnan(cells)
            values = np.full(len(self.labels), np.nan)
            values[owners[filled]] = cells[filled]
            if np.array_equal(values[owners[filled]], cells[filled]) and not np.isnan(values).any():
                fixed[name] = values
        return fixed

    def first_times(self, time: str, responses: Collection[str]) -> Vector:
        """A value of weight 0 counts. Validation rows count only in an experiment that has no others.

        An experiment that is measured only at rest may start at any time, and takes the earliest.
        """
        firsts = np.full(len(self.labels), np.inf)
        for table in (table for table in self.row_tables if time in table.columns):
            is_filled = [~np.isnan(table.numbers(name)) for name in responses if name in table.columns]
            measured = table.take(np.isfinite(table.numbers(time)) & np.any(is_filled, axis=0))
            earliest = np.full(len(self.labels), np.inf)
            owners = np.array([self.index[label] for label in measured.labels(EXPERIMENT)], dtype=np.int64)
            np.minimum.at(earliest, owners, measured.numbers(time))
            firsts = np.where(np.isinf(firsts), earliest, firsts)
        return np.where(np.isinf(firsts), firsts.min() if np.isfinite(firsts).any() else 0.0, firsts)

    def _join(self, described: Table | None) -> None:
        labels = dict.fromkeys(label for table in self.row_tables for label in table.labels(EXPERIMENT))
        self.labels = tuple(labels)
        self.index = {label: index for index, label in enumerate(self.labels)}
        names = {EXPERIMENT: np.array(self.labels, dtype=object)}
        if described is None:
            self.experiments = Table(self.measurements.source, names, np.ones(len(labels), dtype=np.int64))
        elif EXPERIMENT not in described.columns:
            if len(described) > 1:
                raise InputError(_no_column(described), place=described.source)
            repeated = described.take(np.zeros(len(labels), dtype=np.int64))
            self.experiments = replace(repeated, columns={**names, **repeated.columns})
        else:
            self.experiments = described.take(np.array(self._rows_in(described), dtype=np.int64))

    def _rows_in(self, described: Table) -> list[int]:
        rows: dict[str, int] = {}
        for row, label in enumerate(described.labels(EXPERIMENT)):
            if label and label in rows:
                message = f"experiment {label!r} is listed twice, first at {described.place(rows[label])}."
                raise InputError(f"{message} Remove or rename one.", place=described.place(row))
            rows[label] = row
        for table in self.row_tables:
            for row, label in enumerate(table.labels(EXPERIMENT)):
                if label not in rows:
                    advice = suggest(label, filter(None, rows), "experiments")
                    message = f"experiment {label!r} is not in {described.source}. {advice}"
                    raise InputError(message, place=table.place(row))
        return [rows[label] for label in self.labels]

    def _keep(self, column: str, values: Sequence[str]) -> None:
        try:
            cells = self.labels_by_row(self.measurements, column)
        except InputError as error:
            raise InputError(error.message, ("data", "where", column)) from None
        if column in self.measurements.columns:
            self.measurements.refuse(
                cells == "", f"this row has no {column!r}, which data.where selects by. Fill it in."
            )
        for value in values:
            if not matching_cells(cells, column, [value]).any():
                message = f"no measurement has {column} = {value}. {suggest(value, filter(None, cells), 'values')}"
                raise InputError(message, ("data", "where", column))
        self.measurements = self.measurements.take(matching_cells(cells, column, values))
        if self.validation is not None and column in (*self.validation.columns, *self.experiments.columns):
            self.validation = self.validation.take(
                matching_cells(self.labels_by_row(self.validation, column), column, values)
            )


def matching_cells(cells: np.ndarray, column: str, values: Sequence[str]) -> Mask:
    """Which cells hold one of the values, as text or as a number."""
    numbers = set() if column == EXPERIMENT else {to_number(value, ".") for value in values} - {None}
    matching = {cell for cell in set(cells) if cell in values or to_number(cell, ".") in numbers}
    return np.array([cell in matching for cell in cells], dtype=bool)


def _labelled(table: Table, described: Table | None) -> Table:
    """A table with no experiment column belongs to the only experiment."""
    if EXPERIMENT in table.columns:
        table.refuse(table.labels(EXPERIMENT) == "", "this row names no experiment. Fill the cell in on every row.")
        return table
    known = set(described.labels(EXPERIMENT)) if described and EXPERIMENT in described.columns else {ONLY_EXPERIMENT}
    if len(known) > 1:
        raise InputError(_no_column(table), place=table.source)
    return replace(table, columns={EXPERIMENT: np.full(len(table), min(known), dtype=object), **table.columns})


def _no_column(table: Table) -> str:
    return (
        f"there are several experiments, but no column {EXPERIMENT!r} among {listing(table.columns)}. "
        "Add one, or name it in data.columns."
    )
