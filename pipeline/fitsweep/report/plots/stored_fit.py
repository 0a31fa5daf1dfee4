"""A fit drawn from its stored predictions, against the first predictor, where the model may not be run."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from fitsweep.arrays import Indices, Vector
from fitsweep.findings.predictions import PredictionTable
from fitsweep.report.plots.style import Entry, draw_measured_and_fitted, finish, legend, series


def plot_stored_fit(ax: Axes, table: PredictionTable, experiment: str) -> Axes:
    (predictor, x), entries = _abscissa(table), list[Entry]()
    for index, response, rows in _by_response(table, x, experiment):
        measured, predicted, lower, upper = (
            np.array(column)[rows] for column in (table.measured, table.predicted, table.lower, table.upper)
        )
        entries.append(
            (draw_measured_and_fitted(ax, index, (x[rows], measured), (x[rows], predicted, lower, upper)), response)
        )
    legend(ax, entries if len(entries) > 1 else [])
    return finish(ax, f"Experiment {experiment}", predictor, "value")


def plot_stored_residuals(ax: Axes, table: PredictionTable) -> Axes:
    (predictor, x), residuals = _abscissa(table), np.subtract(table.measured, table.predicted)
    entries: list[Entry] = [
        (*ax.plot(x[rows], residuals[rows], ls="", ms=4, **series(index)), response)
        for index, response, rows in _by_response(table, x)
    ]
    legend(ax, entries if len(entries) > 1 else [])
    return finish(ax, "Residuals", predictor, "residual")


def _abscissa(table: PredictionTable) -> tuple[str, Vector]:
    name, cells = next(iter(table.predictors.items()), ("measured", table.measured))
    return name, np.array(cells)


def _by_response(
    table: PredictionTable, x: Vector, experiment: str | None = None
) -> Iterator[tuple[int, str, Indices]]:
    """The number and name of each, and its rows in order of `x`."""
    order = np.argsort(x, kind="stable")
    if experiment is not None:
        order = order[np.array(table.experiment)[order] == experiment]
    for index, response in enumerate(dict.fromkeys(table.response)):
        yield index, response, order[np.array(table.response)[order] == response]
