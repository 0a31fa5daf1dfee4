"""Cells that hold a word where a number would stand: `inf` as a time, or a name of the model as a value."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.data.cells import Fault, read_columns
from fitsweep.data.table import EXPERIMENT, Table
from fitsweep.errors import InputError, suggest
from fitsweep.model.symbolic import choice_names
from fitsweep.study.declarations import Declaration

INFINITY = ("inf", "+inf", "infinity", "∞")

Choices = dict[str, tuple[str, ...]]


def resolve_cells(
    tables: Mapping[str, Table], declarations: Sequence[Declaration], swept: Collection[str]
) -> tuple[dict[str, Table], Choices]:
    """The tables with those columns as numbers; and for each column that holds names, which ones."""
    time = declarations[0].model.independent
    resolved = dict(tables)
    for role in tables.keys() & {"measurements", "validation"}:
        resolved[role] = with_infinite_times(tables[role], time)
    constants = {name for declaration in declarations for name in declaration.model.constants}
    defined = {name for declaration in declarations for name in (*declaration.quantities, *declaration.parameters)}
    used = {name for declaration in declarations for name in declaration.used_names}
    known = constants | defined
    choices = {}
    for column in sorted(used - {*defined, *swept, time, EXPERIMENT}):
        roles = ("experiments",) if column in constants else ("experiments", "measurements", "validation")
        holders = {role: resolved[role] for role in roles if role in tables and column in tables[role].columns}
        if "experiments" in holders:
            holders = {"experiments": holders["experiments"]}
        cells = {cell for table in holders.values() if not table.is_numeric(column) for cell in table.labels(column)}
        if names := tuple(sorted(cells & known)):
            choices[column] = names
            resolved |= {role: _with_choices(table, column, names, known) for role, table in holders.items()}
    return resolved, choices


def with_infinite_times(table: Table, time: str) -> Table:
    if time not in table.columns or table.is_numeric(time):
        return table
    words = {cell: np.inf for cell in set(table.labels(time)) if cell.lower() in INFINITY}
    return replace(table, columns={**table.columns, time: _numbers(table, time, words)}) if words else table


def _with_choices(table: Table, column: str, names: Sequence[str], known: Collection[str]) -> Table:
    numbers = _numbers(table, column, dict.fromkeys(names, 0.0), known)
    index = {name: float(position) for position, name in enumerate(names, 1)}
    choice = np.where(np.isnan(numbers), np.nan, [index.get(cell, 0.0) for cell in table.labels(column)])
    return replace(table, columns={**table.columns, **dict(zip(choice_names(column), (numbers, choice)))})


def _numbers(table: Table, column: str, words: Mapping[str, float], known: Collection[str] = ()) -> Vector:
    if table.is_numeric(column):
        return table.numbers(column)
    cells = table.labels(column)
    numbers = read_columns({column: ["" if cell in words else cell for cell in cells]}, None, ",")[column]
    if isinstance(numbers, Fault):
        cell, fault = cells[numbers.row], numbers.message
        if known and cell.isidentifier():
            fault = f"{cell!r} is neither a number nor a name of the model. {suggest(cell, sorted(known))}"
        raise InputError(f"column {column!r}: {fault}", place=table.place(numbers.row))
    return np.array([words.get(cell, number) for cell, number in zip(cells, numbers)], dtype=float)
