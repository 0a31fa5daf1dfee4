"""The plots of Results. Each draws on `ax`, or on a new pyplot figure, and returns the axes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fitsweep.archive.reader import Archive
from fitsweep.errors import InputError
from fitsweep.findings.case import CaseFindings
from fitsweep.results.case_findings import case_findings
from fitsweep.results.representative_cases import representative_case
from fitsweep.results.summary import summarise
from fitsweep.text import as_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fitsweep.report.plots.case import CasePlots
    from fitsweep.report.plots.fit import FitPlots
    from fitsweep.report.plots.sweep import AxisPlots

Where = Mapping[str, Any] | None


class Plotting:
    """A plot of one case takes the best of those that `where` picks; a plot along an axis passes through it."""

    _archive: Archive

    def plot_fit(
        self, experiment: object = None, response: str | None = None, *, where: Where = None, ax: "Axes | None" = None
    ) -> "Axes":
        """One experiment's measurements, with the fitted curves and their bands."""
        return self._fit(where).fit(_axes(ax), None if experiment is None else as_label(experiment), response)

    def plot_parity(self, *, where: Where = None, ax: "Axes | None" = None) -> "Axes":
        """Predicted against measured values, held-out ones included."""
        return self._fit(where).parity(_axes(ax))

    def plot_residuals(self, *, by_prediction: bool = False, where: Where = None, ax: "Axes | None" = None) -> "Axes":
        return self._fit(where).residuals(_axes(ax), by_prediction)

    def plot_waterfall(self, *, where: Where = None, ax: "Axes | None" = None) -> "Axes":
        """The loss that each start ended with, in order."""
        return self._case(where).waterfall(_axes(ax))

    def plot_minima(self, *, where: Where = None, ax: "Axes | None" = None) -> "Axes":
        """The minima in parallel coordinates."""
        return self._case(where).minima(_axes(ax))

    def plot_correlations(self, *, where: Where = None, ax: "Axes | None" = None) -> "Axes":
        return self._case(where).correlations(_axes(ax))

    def plot_profile(self, parameter: str, *, where: Where = None, ax: "Axes | None" = None) -> "Axes":
        """A profile that `profile` has stored."""
        return self._case(where).profile(_axes(ax), parameter)

    def plot_loss(self, axis: str | None = None, *, where: Where = None, ax: "Axes | None" = None) -> "Axes":
        """The best loss along an axis; by default the first."""
        return self._along(axis, where).loss(_axes(ax))

    def plot_estimates(
        self, parameter: str, axis: str | None = None, *, where: Where = None, ax: "Axes | None" = None
    ) -> "Axes":
        """A parameter's estimates and limits along an axis; by default the first."""
        return self._along(axis, where).estimate(_axes(ax), parameter)

    def plot_oxygen(self, *, where: Where = None, ax: "Axes | None" = None) -> "Axes":
        """A river's oxygen profile under its best plan."""
        from fitsweep.kinds.river.plots import plot_oxygen

        return plot_oxygen(_axes(ax), self._findings(where))

    def plot_course(self, parameter: str, *, where: Where = None, ax: "Axes | None" = None) -> "Axes":
        """A tracked parameter over time, with its limits and shifts."""
        from fitsweep.kinds.windows.plots import plot_course

        summary = summarise(self._archive, where or {})
        return plot_course(_axes(ax), summary, parameter, self._archive.settings.model.independent)

    def plot_failures(self, *, ax: "Axes | None" = None) -> "Axes":
        from fitsweep.report.plots.sweep import plot_failures

        return plot_failures(_axes(ax), self._archive.status_counts)

    def _findings(self, where: Where) -> CaseFindings:
        return case_findings(self._archive, np.array([representative_case(self._archive, where or {})]))[0]

    def _case(self, where: Where) -> "CasePlots":
        from fitsweep.report.plots.case import CasePlots

        return CasePlots(self._archive, self._findings(where))

    def _fit(self, where: Where) -> "FitPlots":
        from fitsweep.report.plots.fit import FitPlots

        return FitPlots(self._archive, self._findings(where))

    def _along(self, axis: str | None, where: Where) -> "AxisPlots":
        from fitsweep.report.plots.sweep import AxisPlots

        archive = self._archive
        if not archive.plan.axes:
            raise InputError("this sweep has no axis but its starts. Use plot_waterfall.")
        return AxisPlots(archive, axis or next(iter(archive.plan.axes)), representative_case(archive, where or {}))


def _axes(given: "Axes | None") -> "Axes":
    if given is not None:
        return given
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(5.5, 3.7), layout="constrained")[1]
