"""The outline's plots, with their headings and captions. matplotlib is imported only when one of them is made."""

import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from fitsweep.archive.reader import Archive
from fitsweep.errors import listing
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.profiles import Profile
from fitsweep.findings.statistics import Covariance
from fitsweep.findings.sweep import Summary
from fitsweep.report.blocks import Block, Draw, Gallery, Heading, Plot
from fitsweep.report.formats import share
from fitsweep.report.parts import parts_of
from fitsweep.results.representative_cases import representative_case
from fitsweep.results.summariser import summariser_of
from fitsweep.status import Status
from fitsweep.study.plan import describe_coords

if TYPE_CHECKING:
    from fitsweep.report.plots.case import CasePlots
    from fitsweep.report.plots.fit import FitPlots

MOST_PANELS, MOST_PARAMETERS, MOST_AXES = 12, 8, 5


class CaseIllustrations:
    """`prefix` tells this case's plots from another's."""

    def __init__(self, archive: Archive, case: CaseFindings, prefix: str) -> None:
        self._archive, self._case, self._prefix = archive, case, prefix

    def curves(self) -> Iterator[Block]:
        if self._runs_python:
            yield from self._stored_curves()
            return
        plots, statistics = self._fit_plots, self._case.statistics
        yield Heading("Data and fitted curves")
        if plots.panels:
            caption = "Points are measured, and lines fitted."
            if statistics and isinstance(statistics.covariance, Covariance):
                caption += f" Shading gives the curve's {share(statistics.level)} limits, where wide enough to see."
            if len(plots.panels) > MOST_PANELS:
                caption += f" These are {MOST_PANELS} of {len(plots.panels):,} panels."
            yield caption
        panels = [
            self._plot(f"fit {label} {' '.join(names)}", functools.partial(plots.panel, experiment=label, names=names))
            for label, names in plots.panels[:MOST_PANELS]
        ]
        yield Gallery([*panels, self._plot("predicted against measured", plots.parity)])

    def residuals(self) -> Iterator[Block]:
        from fitsweep.report.plots.stored_fit import plot_stored_residuals

        if self._runs_python:
            if table := self._case.predictions:
                yield Gallery([self._plot("residuals", functools.partial(plot_stored_residuals, table=table))])
            return
        plots = self._fit_plots
        yield "If the model is right, the residuals scatter evenly about zero, nearly all between -2 and 2."
        by_prediction = self._plot("residuals by prediction", functools.partial(plots.residuals, by_prediction=True))
        yield Gallery([self._plot("residuals", plots.residuals), by_prediction] if plots.panels else [by_prediction])

    def minima(self) -> Iterator[Block]:
        plots = [self._plot("waterfall", self._case_plots.waterfall)]
        if not parts_of(self._archive.settings).minima_plot_refusal:
            plots.append(self._plot("minima", self._case_plots.minima))
        yield Gallery(plots)

    def correlations(self) -> Iterator[Block]:
        covariance = self._case.statistics and self._case.statistics.covariance
        if isinstance(covariance, Covariance) and len(covariance.parameters) > 1:
            yield Heading("Correlations")
            if covariance.left_out:
                yield f"Left out, for want of a standard error: {listing(covariance.left_out)}."
            yield Gallery([self._plot("correlations", self._case_plots.correlations)])

    def profiles(self) -> Iterator[Block]:
        names = [name for name, profile in (self._case.profiles or {}).items() if isinstance(profile, Profile)]
        if names:
            yield Heading("Profiles")
            yield "A limit lies where the curve meets the threshold. A side that stays below it is open."
            draw = self._case_plots.profile
            yield Gallery(
                [self._plot(f"profile {name}", functools.partial(draw, parameter=name)) for name in names[:MOST_PANELS]]
            )

    def _stored_curves(self) -> Iterator[Block]:
        from fitsweep.report.plots.stored_fit import plot_stored_fit

        if table := self._case.predictions:
            yield Heading("Data and predictions")
            yield "A report never runs a Python model, so lines join the stored predictions."
            draw, labels = functools.partial(plot_stored_fit, table=table), list(dict.fromkeys(table.experiment))
            yield Gallery(
                [
                    self._plot(f"fit {label}", functools.partial(draw, experiment=label))
                    for label in labels[:MOST_PANELS]
                ]
            )

    def _plot(self, name: str, draw: Draw) -> Plot:
        return Plot(self._prefix + name, draw)

    @property
    def _runs_python(self) -> bool:
        config = self._archive.settings
        rival = config.sweep.models.get(str(self._case.coords.get("model")))
        return bool(config.model.python or (rival and rival.model.python))

    @functools.cached_property
    def _case_plots(self) -> "CasePlots":
        from fitsweep.report.plots.case import CasePlots

        return CasePlots(self._archive, self._case)

    @functools.cached_property
    def _fit_plots(self) -> "FitPlots":
        from fitsweep.report.plots.fit import FitPlots

        return FitPlots(self._archive, self._case)


def axis_illustrations(archive: Archive, where: Mapping[str, object], summary: Summary) -> Iterator[Block]:
    from fitsweep.report.plots.sweep import AxisPlots

    axes = [axis for axis in summariser_of(archive).compared_axes if axis not in where]
    axes = [axis for axis in axes if len(archive.plan.axes[axis]) > 1]
    through = representative_case(archive, where)
    for axis in axes[:MOST_AXES]:
        plots = AxisPlots(archive, axis, through)
        yield Heading(f"By {axis}, at {describe_coords(plots.others)}" if plots.others else f"By {axis}")
        if axis != "replicate" and any(case.statistics for case in summary.cases):
            caption = f"Bars are {share(archive.settings.statistics.level)} limits."
            if axis == "subset":
                caption += " Subsets hold different data, so their losses do not rank them."
            yield caption
        gallery = [] if axis == "objective" else [Plot(f"loss by {axis}", plots.loss, plots.height)]
        for name in plots.most_telling(MOST_PARAMETERS):
            gallery.append(Plot(f"{name} by {axis}", functools.partial(plots.estimate, name=name), plots.height))
        yield Gallery(gallery)


def failure_illustration(counts: Mapping[Status, int]) -> Iterator[Block]:
    from fitsweep.report.plots.sweep import plot_failures

    reasons = sum(status > Status.CONVERGED for status in counts)
    yield Gallery([Plot("failed starts", functools.partial(plot_failures, counts=counts), 1.2 + 0.3 * reasons)])
