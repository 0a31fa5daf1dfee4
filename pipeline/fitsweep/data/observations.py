"""Measured values as flat arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fitsweep.arrays import Mask, Vector
from fitsweep.data.points import Points
from fitsweep.data.table import EXPERIMENT, Table


@dataclass(frozen=True)
class Observations(Points):
    """Points at which values were measured."""

    value: Vector
    weight: Vector
    has_sd: Mask

    def describe(self, entry: int) -> tuple[str, str]:
        """The file and line of a value, and its response."""
        return self.table.place(self.row[entry]), self.responses[self.response[entry]]


def observe(table: Table, responses: Sequence[str], time: str, experiments: Mapping[str, int]) -> Observations:
    """Every cell of the responses that is filled in and has a weight above zero."""
    labels = table.labels(EXPERIMENT)
    experiment = np.array([experiments[label] for label in labels], dtype=np.int64)
    times = table.numbers(time) if time in table.columns and table.is_numeric(time) else np.zeros(len(table))
    absent = np.full(len(table), np.nan)
    values = np.column_stack([table.numbers(name) if name in table.columns else absent for name in responses])
    weights = np.column_stack([_weights(table, name, ~np.isnan(column)) for name, column in zip(responses, values.T)])
    order = np.lexsort((times, experiment))
    position, response = np.nonzero((~np.isnan(values) & (weights > 0))[order])
    row = order[position]
    has_sd = np.array([f"{name}_sd" in table.columns for name in responses])
    return Observations(
        table=table,
        responses=tuple(responses),
        experiment=experiment[row],
        time=times[row],
        row=row,
        response=np.ascontiguousarray(response),
        value=values[row, response],
        weight=weights[row, response],
        has_sd=has_sd[response],
    )


def _weights(table: Table, response: str, measured: Mask) -> Vector:
    weights = np.ones(len(table))
    if (name := f"{response}_weight") in table.columns:
        weights = table.numbers(name)
        table.refuse(measured & ~(weights >= 0), f"{name!r} must be filled in and not negative; 0 leaves a value out.")
    if (name := f"{response}_sd") in table.columns:
        deviations = table.numbers(name)
        wrong = measured & (weights > 0) & ~(deviations > 0)
        table.refuse(wrong, f"{name!r} must be filled in and above zero wherever {response!r} is measured.")
        weights = weights / np.where(deviations > 0, deviations, 1.0) ** 2
    return weights
