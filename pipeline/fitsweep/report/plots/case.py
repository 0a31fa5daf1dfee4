"""Plots of one case."""

import functools

import numpy as np
from matplotlib.axes import Axes

from fitsweep.analysis.case_fits import read_case
from fitsweep.analysis.curves import abscissa, fitted_curve
from fitsweep.analysis.findings import best_fit
from fitsweep.analysis.goodness_of_fit import Goodness
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.prediction_table import predictors
from fitsweep.analysis.predictions import held_out, predict
from fitsweep.archive.reader import Archive
from fitsweep.data.observations import Observations
from fitsweep.errors import InputError, suggest
from fitsweep.report.formats import number, share
from fitsweep.report.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    Entry,
    finish,
    legend,
    literal,
    scale_to_suit,
    series,
    thinned,
)
from fitsweep.results.summary import case_records
from fitsweep.status import Status
from fitsweep.study.fit_study import FitCase

# Responses share a panel while their sizes are within this factor.
SHARED_PANEL = 30.0
MOST_SERIES, MOST_MINIMA, MOST_PARAMETERS = 7, 7, 16


class CasePlots:
    def __init__(self, archive: Archive, index: int) -> None:
        self._study, self._fits = archive.study, read_case(archive, index)
        (self.record,) = case_records(archive, np.array([index]))

    @functools.cached_property
    def _fitted(self) -> tuple[FitCase, Linearisation]:
        """Only the plots that ask for this run the model."""
        return best_fit(self._study, self._fits)

    @property
    def _case(self) -> FitCase:
        return self._fitted[0]

    @property
    def _linear(self) -> Linearisation:
        return self._fitted[1]

    @property
    def _observed(self) -> Observations:
        return self._linear.observed

    @functools.cached_property
    def abscissa(self) -> str | None:
        return abscissa(self._study, self._case, self._linear)

    @functools.cached_property
    def panels(self) -> list[tuple[str, tuple[str, ...]]]:
        """Each experiment, with each group of its responses that can share an axis."""
        observed, groups = self._observed, list[list[int]]()
        sizes = {
            int(one): np.abs(observed.value[observed.response == one]).max() for one in np.unique(observed.response)
        }
        for response in sorted(sizes, key=lambda one: -sizes[one]):
            if not groups or sizes[groups[-1][0]] > SHARED_PANEL * sizes[response] or len(groups[-1]) == MOST_SERIES:
                groups.append([])
            groups[-1].append(response)
        present = set(zip(observed.experiment.tolist(), observed.response.tolist()))
        return [
            (self._study.dataset.labels[experiment], names)
            for experiment in (np.unique(observed.experiment).tolist() if self.abscissa else ())
            for group in groups
            if (names := tuple(observed.responses[one] for one in sorted(group) if (experiment, one) in present))
        ]

    def fit(self, ax: Axes, experiment: str | None = None, response: str | None = None) -> Axes:
        if not self.abscissa:
            raise InputError("this model has several predictors, so it has no one curve. Use plot_parity.")
        panels = [
            one for one in self.panels if experiment in (None, one[0]) and (response is None or response in one[1])
        ]
        if not panels:
            known = suggest(str(experiment), dict(self.panels), "experiments")
            raise InputError(f"this case has no values of {response or 'any response'} in {experiment!r}. {known}")
        return self.panel(ax, panels[0][0], (response,) if response else panels[0][1])

    def panel(self, ax: Axes, experiment: str, names: tuple[str, ...]) -> Axes:
        entries = []
        for name in names:
            index = self._observed.responses.index(name)
            curve, style = (
                fitted_curve(self._study, self._case, self._linear, self._study.dataset.index[experiment], index),
                series(index),
            )
            shown = thinned(len(curve.measured))
            ax.plot(curve.x, curve.band.values, color=style["color"], linewidth=1.3)
            entries += [
                (
                    *ax.plot(
                        curve.measured_x[shown],
                        curve.measured[shown],
                        ls="",
                        ms=4,
                        rasterized=len(shown) > 300,
                        **style,
                    ),
                    name,
                )
            ]
            ax.fill_between(curve.x, curve.band.lower, curve.band.upper, color=style["color"], alpha=0.2, linewidth=0)
        legend(ax, entries if len(names) > 1 else [])
        title = f"Experiment {experiment}" if len(self._study.dataset.labels) > 1 else "Data and fitted curve"
        return finish(ax, title, str(self.abscissa), names[0] if len(names) == 1 else "value")

    def parity(self, ax: Axes) -> Axes:
        entries = self._by_response(ax, self._observed.value, self._linear.predictions)
        if (rows := held_out(self._study, self._case)) is not None:
            shown = thinned(len(rows))
            entries += [
                (
                    *ax.plot(rows.value[shown], predict(self._linear, rows).values[shown], "x", color="black", ms=4),
                    "held out",
                )
            ]
        middle = float(np.median(self._observed.value))
        ax.axline((middle, middle), slope=1, color=GREY, linewidth=0.8, zorder=0)
        legend(ax, entries if len(entries) > 1 else [])
        return finish(ax, "Predicted against measured", "measured", "predicted")

    def residuals(self, ax: Axes, by_prediction: bool = False) -> Axes:
        with np.errstate(all="ignore"):
            standardised = Goodness(self._linear).standardised()
        is_scaled = np.isfinite(standardised).any() and not self._linear.is_exact
        name = None if by_prediction else self.abscissa
        x = predictors(self._study, self._case, self._observed)[name] if name else self._linear.predictions
        entries = self._by_response(ax, x, standardised if is_scaled else self._linear.residuals)
        for level in (0, -2, 2) if is_scaled else (0,):
            ax.axhline(level, color=GREY, linewidth=0.8, linestyle="--" if level else "-", zorder=0)
        legend(ax, entries if len(entries) > 1 else [])
        return finish(
            ax,
            f"Residuals against {name or 'prediction'}",
            name or "predicted",
            "standardised residual" if is_scaled else "residual",
        )

    def waterfall(self, ax: Axes) -> Axes:
        fits, entries = self._fits, []
        order = np.argsort(fits.loss)[: np.isfinite(fits.loss).sum()]
        ranks = thinned(len(order))
        for label, converged, style in (
            ("converged", True, series(0)),
            ("not converged", False, series(1) | {"marker": "x"}),
        ):
            if len(own := ranks[(fits.status[order[ranks]] == Status.CONVERGED) == converged]):
                entries += [
                    (*ax.plot(own + 1, fits.loss[order[own]], ls="", ms=3.5, rasterized=len(own) > 300, **style), label)
                ]
        scale_to_suit(ax, "y", fits.loss)
        ax.locator_params(axis="x", integer=True)
        legend(ax, entries if len(entries) > 1 else [])
        return finish(ax, "Where the starts ended", "starts, best first", "loss")

    def minima(self, ax: Axes) -> Axes:
        """In parallel coordinates, each parameter from its lower bound to its upper, or else over its minima."""
        if "plan" in self.record:
            raise InputError("a river's minima differ in their pipes, which `minima()` lists.")
        space, minima = (
            self._study.bound_models[self.record["coords"].get("model", "")].space,
            self.record["minima"][: 10 * MOST_MINIMA],
        )
        space = space.take(np.array([space.names.index(name) for name in self.record["estimates"]], dtype=np.int64))
        points = space.to_point(np.array([list(minimum["estimates"].values()) for minimum in minima], dtype=float))
        reach = np.maximum(
            0.1 * np.ptp(points, axis=0), np.where(space.is_log, 0.1, 0.1 * np.abs(points).max(axis=0) + 1e-300)
        )
        is_bounded = np.isfinite(space.upper - space.lower) & ~(space.is_log & (space.lower <= 0))
        low = np.where(is_bounded, space.limits[0], np.maximum(points.min(axis=0) - reach, space.limits[0]))
        high = np.where(is_bounded, space.limits[1], np.minimum(points.max(axis=0) + reach, space.limits[1]))
        places, entries = np.arange(min(len(space), MOST_PARAMETERS)), []
        for rank, (minimum, heights) in enumerate(zip(minima, (points - low) / (high - low))):
            style = (
                series(rank) | {"lw": 2.2 if rank == 0 else 1.2}
                if rank < MOST_MINIMA
                else {"color": "#bbbbbb", "lw": 0.6}
            )
            (line,) = ax.plot(places, heights[places], ms=4, zorder=100 - rank, **style)
            entries += [(line, f"{number(minimum['loss'], 4)} (×{minimum['starts']:,})")] if rank < MOST_MINIMA else []
        for place, bottom, top in zip(places, space.to_values(low), space.to_values(high)) if len(places) <= 8 else ():
            ax.text(float(place), -0.04, number(float(bottom), 3), ha="center", va="top", fontsize=7, color=GREY)
            ax.text(float(place), 1.04, number(float(top), 3), ha="center", va="bottom", fontsize=7, color=GREY)
        ax.set_xticks(
            places, [literal(space.names[place], 14) for place in places], rotation=0 if len(places) <= 5 else 60
        )
        ax.set(yticks=[], ylim=(-0.14, 1.14), xlim=(-0.4, len(places) - 0.6))
        ax.legend(
            *zip(*entries),
            title="loss (starts)",
            fontsize=7,
            title_fontsize=7,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
        )
        return finish(ax, "The minima", "", "place within its range")

    def correlations(self, ax: Axes) -> Axes:
        covariance = self.record["statistics"].get("covariance", {"unavailable": "this case has no statistics"})
        if "unavailable" in covariance:
            raise InputError(f"correlations are unavailable: {covariance['unavailable']}.")
        names, matrix = covariance["parameters"][:40], np.array(covariance["correlation"], dtype=float)[:40, :40]
        image = ax.imshow(matrix, cmap="PuOr_r", vmin=-1, vmax=1, aspect="auto", interpolation="none")
        ax.figure.colorbar(image, ax=ax, ticks=[-1, 0, 1])
        for (row, column), value in np.ndenumerate(matrix) if len(names) <= 7 else ():
            text = "1" if row == column else f"{value:.{3 if abs(value) > 0.99 else 2}f}"
            ax.text(
                column, row, text, ha="center", va="center", fontsize=8, color="white" if abs(value) > 0.65 else "black"
            )
        labels, size = [literal(name, 14) for name in names], 9 if len(names) <= 12 else 5
        ax.set_xticks(range(len(names)), labels, rotation=0 if len(names) <= 5 else 60, fontsize=size)
        ax.set_yticks(range(len(names)), labels, fontsize=size)
        finish(ax, "Correlations of the estimates", "", "").grid(False)
        return ax

    def profile(self, ax: Axes, parameter: str) -> Axes:
        profiles = {name: own for name, own in self.record.get("profiles", {}).items() if "sides" in own}
        if parameter not in profiles:
            cure = suggest(parameter, profiles) if profiles else "Compute the profiles first."
            raise InputError(f"there is no profile of {parameter!r}. {cure}")
        profile, estimate = profiles[parameter], self.record["estimates"][parameter]
        ax.plot(profile["values"], profile["losses"], color=BLUE, marker=".", ms=4)
        ax.plot(estimate, self.record["loss"], "o", color="black", ms=5)
        limit = ax.axhline(profile["threshold"], color=ORANGE, linestyle="--", linewidth=1)
        scale_to_suit(ax, "x", profile["values"])
        legend(ax, [(limit, f"{share(self.record['profile_level'])} threshold")])
        return finish(ax, f"Profile of {parameter}", parameter, "lowest loss")

    def _by_response(self, ax: Axes, x: np.ndarray, y: np.ndarray) -> list[Entry]:
        shown, observed, entries = thinned(len(x)), self._observed, list[Entry]()
        for response in np.unique(observed.response):
            own = shown[observed.response[shown] == response]
            (points,) = ax.plot(
                x[own], y[own], ls="", ms=3.5, alpha=0.8, rasterized=len(shown) > 300, **series(response)
            )
            entries.append((points, observed.responses[response]))
        return entries
