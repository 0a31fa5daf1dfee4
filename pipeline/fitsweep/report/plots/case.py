"""Plots of one case's stored fits and findings. These never run the model."""

import numpy as np
from matplotlib.axes import Axes

from fitsweep.analysis.base import analysis_of
from fitsweep.analysis.case_fits import read_case
from fitsweep.analysis.case_selection import case_at
from fitsweep.analysis.solutions import loss_resolution, uncertainty_of
from fitsweep.archive.reader import Archive
from fitsweep.arrays import Matrix, Vector
from fitsweep.errors import InputError, suggest
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.obstacles import Unavailable
from fitsweep.findings.profiles import Profile
from fitsweep.objectives.space import Space
from fitsweep.report.formats import share, to_resolution
from fitsweep.report.parts import parts_of
from fitsweep.report.plots.style import BLUE, GREY, ORANGE, finish, legend, literal, scale_to_suit, series, thinned
from fitsweep.report.wording import word
from fitsweep.status import Status

MOST_MINIMA, MOST_PARAMETERS, MOST_CORRELATED = 7, 16, 40


class CasePlots:
    def __init__(self, archive: Archive, findings: CaseFindings) -> None:
        self._archive, self._findings = archive, findings
        self._fits = read_case(archive, case_at(archive.plan, findings.coords))

    def waterfall(self, ax: Axes) -> Axes:
        fits = self._fits
        order = np.argsort(fits.loss)[: np.isfinite(fits.loss).sum()]
        shown, entries = thinned(len(order)), []
        has_converged = fits.status[order[shown]] == Status.CONVERGED
        for label, ranks, style in (
            ("converged", shown[has_converged], series(0)),
            ("not converged", shown[~has_converged], series(1) | {"marker": "x"}),
        ):
            if len(ranks):
                points = ax.plot(
                    ranks + 1, fits.loss[order[ranks]], ls="", ms=3.5, rasterized=len(ranks) > 300, **style
                )
                entries.append((*points, label))
        scale_to_suit(ax, "y", fits.loss, loss_resolution([self._findings]))
        ax.locator_params(axis="x", integer=True)
        legend(ax, entries if len(entries) > 1 else [])
        return finish(ax, "Where the starts ended", "starts, best first", "loss")

    def minima(self, ax: Axes) -> Axes:
        """In parallel coordinates, each parameter from its lower bound to its upper, or else over its minima."""
        if refusal := parts_of(self._archive.settings).minima_plot_refusal:
            raise InputError(refusal)
        findings, minima = self._findings, self._findings.minima[: 10 * MOST_MINIMA]
        space = analysis_of(self._archive.study).parameter_space(self._fits)
        space = space.take(np.array([space.names.index(name) for name in findings.estimates], dtype=np.int64))
        points = space.to_point(np.array([list(minimum.estimates.values()) for minimum in minima], dtype=float))
        errors = np.array([uncertainty_of(findings, name) or np.nan for name in space.names])
        low, high = _axis_ends(space, points, errors)
        places, entries = np.arange(min(len(space), MOST_PARAMETERS)), []
        losses = [to_resolution(minimum.loss, loss_resolution([findings])) for minimum in minima]
        for rank, (minimum, heights) in enumerate(zip(minima, (points - low) / (high - low))):
            if rank < MOST_MINIMA:
                width = 2.2 if rank == 0 else 1.2
                line = ax.plot(places, heights[places], ms=4, zorder=100 - rank, lw=width, **series(rank))
                entries.append((*line, f"{losses[rank]} (×{minimum.starts:,})"))
            else:
                ax.plot(places, heights[places], zorder=100 - rank, color="#bbbbbb", lw=0.6)
        if len(places) <= 8:
            for place, bottom, top in zip(places.tolist(), space.to_values(low), space.to_values(high)):
                below, above = (to_resolution(end, min(abs(end) or 1.0, top - bottom)) for end in (bottom, top))
                ax.text(place, -0.04, below, ha="center", va="top", fontsize=7, color=GREY)
                ax.text(place, 1.04, above, ha="center", va="bottom", fontsize=7, color=GREY)
        labels = [literal(space.names[place], 14) for place in places]
        ax.set_xticks(places, labels, rotation=0 if len(places) <= 5 else 60)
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
        if self._findings.statistics is None:
            raise InputError("correlations are unavailable: this case has no statistics.")
        if isinstance(covariance := self._findings.statistics.covariance, Unavailable):
            raise InputError(f"correlations are unavailable: {word(covariance.unavailable)}.")
        names = covariance.parameters[:MOST_CORRELATED]
        matrix = np.array(covariance.correlation)[: len(names), : len(names)]
        image = ax.imshow(matrix, cmap="PuOr_r", vmin=-1, vmax=1, aspect="auto", interpolation="none")
        ax.figure.colorbar(image, ax=ax, ticks=[-1, 0, 1])
        if len(names) <= 7:
            for (row, column), value in np.ndenumerate(matrix):
                text = "1" if row == column else f"{value:.{3 if abs(value) > 0.99 else 2}f}"
                colour = "white" if abs(value) > 0.65 else "black"
                ax.text(column, row, text, ha="center", va="center", fontsize=8, color=colour)
        labels, size = [literal(name, 14) for name in names], 9 if len(names) <= 12 else 5
        ax.set_xticks(range(len(names)), labels, rotation=0 if len(names) <= 5 else 60, fontsize=size)
        ax.set_yticks(range(len(names)), labels, fontsize=size)
        finish(ax, "Correlations of the estimates", "", "").grid(False)
        return ax

    def profile(self, ax: Axes, parameter: str) -> Axes:
        findings = self._findings
        profiles = {
            name: profile for name, profile in (findings.profiles or {}).items() if isinstance(profile, Profile)
        }
        if parameter not in profiles:
            cure = suggest(parameter, profiles) if profiles else "Compute the profiles first."
            raise InputError(f"there is no profile of {parameter!r}. {cure}")
        profile = profiles[parameter]
        ax.plot(profile.values, profile.losses, color=BLUE, marker=".", ms=4)
        ax.plot(findings.estimates[parameter], findings.minima[0].loss, "o", color="black", ms=5)
        for alternative in findings.alternatives.get(parameter, ())[1:]:
            if min(profile.values) <= alternative.value <= max(profile.values):
                ax.axvline(alternative.value, color=GREY, linestyle=":", linewidth=1)
        limit = ax.axhline(profile.threshold, color=ORANGE, linestyle="--", linewidth=1)
        scale_to_suit(ax, "x", profile.values)
        legend(ax, [(limit, f"{share(findings.profile_level)} threshold")])
        return finish(ax, f"Profile of {parameter}", parameter, "lowest loss")


def _axis_ends(space: Space, points: Matrix, errors: Vector) -> tuple[Vector, Vector]:
    """Minima that agree to within a few standard errors are drawn together."""
    without_error = 0.1 * np.abs(points).max(axis=0) + 1e-300
    least_margin = np.where(space.is_log, 0.1, np.fmin(10 * errors + 1e-12 * without_error, without_error))
    margin = np.maximum(0.1 * np.ptp(points, axis=0), least_margin)
    is_bounded = np.isfinite(space.upper - space.lower) & ~(space.is_log & (space.lower <= 0))
    lower, upper = space.limits
    return (
        np.where(is_bounded, lower, np.maximum(points.min(axis=0) - margin, lower)),
        np.where(is_bounded, upper, np.minimum(points.max(axis=0) + margin, upper)),
    )
