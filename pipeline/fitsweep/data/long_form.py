"""Tables with a row per value (`variable`, `value`) to tables with a column per quantity."""

import logging
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from fitsweep.arrays import Indices
from fitsweep.data.cells import is_missing
from fitsweep.data.grid import Grid, check_size
from fitsweep.data.headers import HeaderMatcher
from fitsweep.data.table import Table
from fitsweep.errors import InputError, listing

log = logging.getLogger(__name__)

VARIABLE, VALUE, REPLICATE = "variable", "value", "replicate"
# The columns that go with a value, and the ending that each gives to its variable's name.
SPREAD = {VALUE: "", "sd": "_sd", "weight": "_weight"}
LONG_FORM_NAMES = (VARIABLE, REPLICATE, *SPREAD)


def rows_by_variable(grid: Grid, matcher: HeaderMatcher, unused: Collection[str]) -> dict[str, Indices]:
    """The rows of each variable that the config uses, which is matched to a name as a header would be."""
    written: dict[str, list[int]] = {}
    for row, variable in enumerate(grid.columns[VARIABLE]):
        written.setdefault(str(variable), []).append(row)
    for row in written.pop("", []):
        if not is_missing(str(grid.columns[VALUE][row])):
            raise InputError(
                "this row has a value but no variable. Fill it in.", place=f"{grid.source}:{grid.lines[row]}"
            )
    spellings: dict[str, list[str]] = {}
    for variable, rows in written.items():
        place = f"{grid.source}:{grid.lines[rows[0]]}"
        (name,) = matcher.names([variable], place)
        if name in unused or not matcher.is_used(name):
            continue
        if name in grid.columns:
            raise InputError(f"{name!r} is both a variable and a column. Remove one.", place=place)
        spellings.setdefault(name, []).append(variable)
        if len(unstated := [spelling for spelling in spellings[name] if not matcher.is_renamed(spelling)]) > 1:
            raise InputError(
                f"the variables {unstated[0]!r} and {variable!r} both stand for {name!r}. If they are the same, map "
                f"both to {name!r} in data.columns; if not, map one to another name.",
                place=place,
            )
    taken = {variable for variables in spellings.values() for variable in variables}
    if not taken:
        message = f"none of the variables ({listing(written)}) is a name in the model. Map them in data.columns."
        raise InputError(message, place=grid.source)
    if ignored := [variable for variable in written if variable not in taken]:
        log.info(f"{grid.source}: ignored the variables that the config does not use: {listing(ignored)}.")
    check_size(len(grid.lines), len(spellings), grid.source)
    rows_of = {
        name: np.sort(np.concatenate([written[spelling] for spelling in variables]))
        for name, variables in spellings.items()
    }
    unit_columns = [column for column in grid.columns if column.casefold() in ("unit", "units")]
    for column in unit_columns:
        for name, variable_rows in rows_of.items():
            _require_one_unit(grid, column, name, variable_rows)
    return rows_of


def _require_one_unit(grid: Grid, column: str, variable: str, rows: Indices) -> None:
    units = [(row, unit) for row in rows.tolist() if not is_missing(unit := str(grid.columns[column][row]))]
    for row, unit in units:
        if unit.replace("l", "L") != units[0][1].replace("l", "L"):
            raise InputError(
                f"column {column!r}: {variable!r} is in {unit!r} here, but in {units[0][1]!r} above, and units are not "
                "converted. Use one unit.",
                place=f"{grid.source}:{grid.lines[row]}",
            )


def merge_rows(table: Table, rows: Mapping[str, Indices], owners: Mapping[str, str], keys: Collection[str]) -> Table:
    """Joins the rows that agree in `keys`; a variable's second value for the same keys begins a second row.

    `owners` gives the variable of each column that is filled only on that variable's `rows`.
    """
    identities = list(zip(*(table.labels(name) for name in keys))) or [()] * len(table)
    leaders: dict[tuple[tuple[str, ...], int], int] = {}
    variable_of = {row: name for name, variable_rows in rows.items() for row in variable_rows.tolist()}
    seen: Counter[tuple[tuple[str, ...], str]] = Counter()
    leader_of = np.zeros(len(table), dtype=np.int64)
    for row in sorted(variable_of):
        seen[identities[row], variable_of[row]] += 1
        leader_of[row] = leaders.setdefault((identities[row], seen[identities[row], variable_of[row]]), row)
    columns = dict(table.columns)
    for name, variable in owners.items():
        columns[name] = columns[name].copy()
        columns[name][leader_of[rows[variable]]] = table.columns[name][rows[variable]]
    return replace(table, columns=columns).take(np.array(list(leaders.values()), dtype=np.int64))
