"""Where a model is to be predicted: in which experiments, at which times and covariates, and of which quantities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from fitsweep.arrays import Indices, Mask, Vector
from fitsweep.data.table import Table


@dataclass(frozen=True)
class Points:
    """An entry per value to predict, ordered by experiment and then time."""

    table: Table  # holds the covariates
    responses: tuple[str, ...]
    experiment: Indices
    time: Vector
    row: Indices  # in `table`
    response: Indices  # in `responses`

    def __len__(self) -> int:
        return len(self.response)

    def take(self, entries: Indices | Mask) -> Self:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        del arrays["table"], arrays["responses"]
        return replace(self, **{name: array[entries] for name, array in arrays.items()})


def points_at(
    responses: Sequence[str], experiment: Indices, time: Vector, covariates: Mapping[str, Vector] | None = None
) -> Points:
    """Every response at each row of these columns, which must be ordered by experiment and then time."""
    rows = np.arange(len(experiment))
    row = np.repeat(rows, len(responses))
    return Points(
        table=Table("<points>", dict(covariates or {}), rows + 1),
        responses=tuple(responses),
        experiment=experiment[row],
        time=time[row],
        row=row,
        response=np.tile(np.arange(len(responses)), len(rows)),
    )
