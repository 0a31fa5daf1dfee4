"""Plots of a fit against its measurements. These run the model."""

import functools

import numpy as np
from matplotlib.axes import Axes

from fitsweep.analysis.case_fits import read_case
from fitsweep.analysis.case_selection import case_at
from fitsweep.analysis.curves import abscissa, fitted_curve
from fitsweep.analysis.fit_analysis import best_fit, with_measurements
from fitsweep.analysis.prediction_table import predictors
from fitsweep.analysis.predictions import held_out, predict
from fitsweep.archive.reader import Archive
from fitsweep.errors import InputError, suggest
from fitsweep.findings.case import CaseFindings
from fitsweep.report.plots.style import GREY, Entry, draw_measured_and_fitted, finish, legend, series, thinned

# Responses share a panel while their sizes are within this factor.
SHARED_PANEL = 30.0
MOST_SERIES = 7


class FitPlots:
    def __init__(self, archive: Archive, findings: CaseFindings) -> None:
        self._study = with_measurements(archive.study)
        fits = read_case(archive, case_at(archive.plan, findings.coords))
        self._case, self._linear = best_fit(self._study, fits, findings.estimates)
        self._observed = self._linear.observed
        self._abscissa = abscissa(self._study, self._case, self._linear)

    @functools.cached_property
    def panels(self) -> list[tuple[str, tuple[str, ...]]]:
        """Each experiment, with each group of its responses that can share an axis."""
        if not self._abscissa:
            return []
        observed, groups, panels = self._observed, self._responses_of_like_size(), []
        present = set(zip(observed.experiment.tolist(), observed.response.tolist()))
        for experiment in np.unique(observed.experiment).tolist():
            for group in groups:
                if names := tuple(
                    observed.responses[index] for index in sorted(group) if (experiment, index) in present
                ):
                    panels.append((self._study.dataset.labels[experiment], names))
        return panels

    def fit(self, ax: Axes, experiment: str | None = None, response: str | None = None) -> Axes:
        if not self._abscissa:
            raise InputError("this model has several predictors, so it has no one curve. Use plot_parity.")
        for label, names in self.panels:
            if experiment in (None, label) and response in (None, *names):
                return self.panel(ax, label, (response,) if response else names)
        known = suggest(str(experiment), dict(self.panels), "experiments")
        raise InputError(f"this case has no values of {response or 'any response'} in {experiment!r}. {known}")

    def panel(self, ax: Axes, experiment: str, names: tuple[str, ...]) -> Axes:
        dataset, entries = self._study.dataset, []
        for name in names:
            index = self._observed.responses.index(name)
            curve = fitted_curve(self._study, self._case, self._linear, dataset.index[experiment], index)
            fitted = curve.x, curve.band.values, curve.band.lower, curve.band.upper
            entries.append((draw_measured_and_fitted(ax, index, (curve.measured_x, curve.measured), fitted), name))
        legend(ax, entries if len(names) > 1 else [])
        title = f"Experiment {experiment}" if len(dataset.labels) > 1 else "Data and fitted curve"
        return finish(ax, title, str(self._abscissa), names[0] if len(names) == 1 else "value")

    def parity(self, ax: Axes) -> Axes:
        entries = self._by_response(ax, self._observed.value, self._linear.predictions)
        if (rows := held_out(self._study, self._case)) is not None:
            shown, predicted = thinned(len(rows)), predict(self._linear, rows).values
            entries.append((*ax.plot(rows.value[shown], predicted[shown], "x", color="black", ms=4), "held out"))
        middle = float(np.median(self._observed.value))
        ax.axline((middle, middle), slope=1, color=GREY, linewidth=0.8, zorder=0)
        legend(ax, entries if len(entries) > 1 else [])
        return finish(ax, "Predicted against measured", "measured", "predicted")

    def residuals(self, ax: Axes, by_prediction: bool = False) -> Axes:
        linear, name = self._linear, None if by_prediction else self._abscissa
        is_scaled = np.isfinite(linear.standardised).any() and not linear.is_exact
        x = predictors(self._study, self._case, self._observed)[name] if name else linear.predictions
        entries = self._by_response(ax, x, linear.standardised if is_scaled else linear.residuals)
        for level in (0, -2, 2) if is_scaled else (0,):
            ax.axhline(level, color=GREY, linewidth=0.8, linestyle="--" if level else "-", zorder=0)
        legend(ax, entries if len(entries) > 1 else [])
        noun = "standardised residual" if is_scaled else "residual"
        return finish(ax, f"Residuals against {name or 'prediction'}", name or "predicted", noun)

    def _responses_of_like_size(self) -> list[list[int]]:
        observed, groups = self._observed, list[list[int]]()
        present = np.unique(observed.response).tolist()
        sizes = {response: np.abs(observed.value[observed.response == response]).max() for response in present}
        for response in sorted(sizes, key=lambda response: -sizes[response]):
            if not groups or sizes[groups[-1][0]] > SHARED_PANEL * sizes[response] or len(groups[-1]) == MOST_SERIES:
                groups.append([])
            groups[-1].append(response)
        return groups

    def _by_response(self, ax: Axes, x: np.ndarray, y: np.ndarray) -> list[Entry]:
        shown, observed, entries = thinned(len(x)), self._observed, list[Entry]()
        for response in np.unique(observed.response):
            rows = shown[observed.response[shown] == response]
            points = ax.plot(
                x[rows], y[rows], ls="", ms=3.5, alpha=0.8, rasterized=len(shown) > 300, **series(response)
            )
            entries.append((*points, observed.responses[response]))
        return entries
