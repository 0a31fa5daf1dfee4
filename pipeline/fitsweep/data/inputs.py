"""Tabulated inputs as straight segments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.data.table import EXPERIMENT, Table
from fitsweep.errors import InputError

# From BEGIN to END a segment is VALUE + SLOPE * (time - ANCHOR).
BEGIN, END, ANCHOR, VALUE, SLOPE = range(KNOT_COLUMNS := 5)


def range_names(name: str) -> tuple[str, str]:
    """The made-up constants that give an experiment's first segment of this input, and how many it has."""
    return f"@first:{name}", f"@count:{name}"


@dataclass(frozen=True)
class Inputs:
    segments: Matrix
    ranges: Mapping[str, Vector]  # by range name, a value per experiment
    jumping: frozenset[str]  # the inputs that are not continuous


def tabulate(table: Table | None, time: str, held: Mapping[str, bool], experiments: Sequence[str]) -> Inputs:
    """`held` names the inputs to take. A table with no experiment column serves every experiment."""
    pieces, jumping = [np.zeros((1, KNOT_COLUMNS))], set()
    ranges: dict[str, Vector] = {}
    count = 1
    for name, is_held in held.items():
        assert table is not None
        known = table.take(~np.isnan(table.numbers(name)))
        known.refuse(np.isnan(known.numbers(time)), f"this row has a value of {name!r} but no {time}.")
        rows_of: dict[str, list[int]] = {}
        shared = EXPERIMENT not in known.columns
        for row, label in enumerate([""] * len(known) if shared else known.labels(EXPERIMENT)):
            rows_of.setdefault(label, []).append(row)
        if not shared:
            known.refuse(known.labels(EXPERIMENT) == "", "this row names no experiment. Fill the cell in.")
        placed = {}
        for label in [""] if shared else experiments:
            if label not in rows_of:
                whose = "" if shared else f" for experiment {label!r}"
                raise InputError(f"the input {name!r} has no values{whose}. Add rows for it.", place=table.source)
            rows = rows_of[label]
            pieces.append(_segments(known.numbers(time)[rows], known.numbers(name)[rows], is_held))
            placed[label] = (count, len(pieces[-1]))
            count += len(pieces[-1])
            if is_held or len(pieces[-1]) <= len(rows):
                jumping.add(name)
        per_experiment = np.array([placed["" if shared else label] for label in experiments], dtype=float)
        ranges |= dict(zip(range_names(name), per_experiment.T))
    return Inputs(np.concatenate(pieces), ranges, frozenset(jumping))


def _segments(times: Vector, values: Vector, held: bool) -> Matrix:
    """The first and last values hold beyond the table, and a repeated time is a jump."""
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    segments = np.zeros((len(times) + 1, KNOT_COLUMNS))
    segments[:, BEGIN], segments[:, END] = np.r_[-np.inf, times], np.r_[times, np.inf]
    segments[:, ANCHOR], segments[:, VALUE] = np.r_[times[0], times], np.r_[values[0], values]
    if not held:
        np.divide(np.diff(values), np.diff(times), out=segments[1:-1, SLOPE], where=np.diff(times) > 0)
    return segments[segments[:, END] > segments[:, BEGIN]]
