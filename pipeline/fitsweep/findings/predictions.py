"""Measurements beside what a model predicts of them."""

from typing import Any

from pydantic import Field, model_validator

from fitsweep.findings.base import Coords, Estimates, Finding, MaybeNumber, Number, Numbers, Statement

_RENAMED = " (predictor)"
_COLUMNS = (
    *("response", "measured", "predicted", "lower", "upper"),
    *("residual", "percent_residual", "weighted_residual", "standardised_residual"),
)


class PredictionTable(Finding):
    """Columns with an entry for each measured value. In JSON it is a list of rows.

    `lower` and `upper` are the limits of the curve. `sensitivities` are the derivatives by each parameter.
    """

    experiment: tuple[str, ...] = ()
    predictors: dict[str, Numbers] = Field(default_factory=dict)
    response: tuple[str, ...] = ()
    measured: Numbers = ()
    predicted: Numbers = ()
    lower: Numbers | None = None
    upper: Numbers | None = None
    residual: Numbers | None = None
    percent_residual: Numbers | None = None
    weighted_residual: Numbers | None = None
    standardised_residual: Numbers | None = None
    sensitivities: dict[str, Numbers] = Field(default_factory=dict)

    def columns(self) -> dict[str, Any]:
        """By title. A predictor that is named like another column is marked, so that neither hides the other."""
        predictors = {name + _RENAMED if name in _COLUMNS else name: cells for name, cells in self.predictors.items()}
        given = {name: getattr(self, name) for name in _COLUMNS if getattr(self, name) is not None}
        derivatives = {f"d/d{name}": cells for name, cells in self.sensitivities.items()}
        return {"experiment": self.experiment} | predictors | given | derivatives

    def json_content(self) -> Any:
        columns = self.columns()
        return [dict(zip(columns, row)) for row in zip(*columns.values())]

    @model_validator(mode="before")
    @classmethod
    def _read_rows(cls, rows: Any) -> Any:
        """Only tables without sensitivities are stored."""
        if not isinstance(rows, list):
            return rows
        columns = {title: [row[title] for row in rows] for title in rows[0]} if rows else {}
        fields = {name: columns.pop(name) for name in ("experiment", *_COLUMNS) if name in columns}
        return fields | {"predictors": {title.removesuffix(_RENAMED): cells for title, cells in columns.items()}}


class Simulation(Finding):
    """A case at given values of its parameters. A kind of study may add what it has in place of predictions."""

    coords: Coords
    parameters: Estimates
    loss: Number
    negative_log_likelihood: MaybeNumber = None
    predictions: PredictionTable = Field(default_factory=PredictionTable)
    warnings: tuple[Statement, ...] = ()
