"""Plots across a sweep. Each runs along one axis, with the others at the values of a chosen case."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from fitsweep.analysis.case_fits import best_fits
from fitsweep.analysis.case_selection import select_cases
from fitsweep.archive.analyses import StoredAnalysis
from fitsweep.archive.reader import Archive
from fitsweep.errors import InputError, suggest
from fitsweep.findings.base import NO_LIMITS
from fitsweep.findings.verdicts import DETERMINED, Verdict
from fitsweep.report.formats import share
from fitsweep.report.plots.style import BLUE, ORANGE, Entry, finish, legend, literal, scale_to_suit, thinned
from fitsweep.results.case_findings import case_findings
from fitsweep.status import Status

MOST_LABELS = 40
# Without a stored analysis, limits are computed for an axis up to this long.
MOST_ANALYSED = 60


class AxisPlots:
    def __init__(self, archive: Archive, axis: str, through: int) -> None:
        plan = archive.plan
        if axis not in plan.axes:
            raise InputError(f"{axis!r} is not an axis of this sweep. {suggest(axis, plan.axes, 'axes')}")
        self.axis, self.others = axis, {name: label for name, label in plan.coords(through).items() if name != axis}
        labels = plan.axes[axis]
        shown = thinned(len(labels))
        shown = shown if isinstance(labels[0], str) else shown[np.argsort(np.array(labels)[shown])]
        cases, best = select_cases(plan, self.others)[shown], best_fits(archive)
        self._labels, self._loss = [labels[position] for position in shown], best.loss[cases]
        self.estimates = {
            name: column for name, column in zip(plan.parameters, best.estimate[cases].T) if np.isfinite(column).any()
        }
        has_limits = axis != "replicate" and (len(cases) <= MOST_ANALYSED or bool(StoredAnalysis(archive, "analysis")))
        self._findings = case_findings(archive, cases) if has_limits else []
        self._level = archive.settings.statistics.level
        self.is_listed = isinstance(labels[0], str) and len(labels) <= MOST_LABELS
        self.height = max(3.0, 1.1 + 0.2 * len(labels)) if self.is_listed else 3.0

    def most_telling(self, count: int) -> list[str]:
        """Where there are too many parameters to draw, those that do not move give way."""
        moving = [name for name, values in self.estimates.items() if np.nanmax(values) > np.nanmin(values)]
        return list(self.estimates) if len(self.estimates) <= count else moving[:count]

    def loss(self, ax: Axes) -> Axes:
        if self.axis == "objective":
            raise InputError("losses of different objectives cannot be compared.")
        return self._draw(ax, "loss", self._loss, np.full((len(self._loss), 2), np.nan), np.ones(len(self._loss), bool))

    def estimate(self, ax: Axes, name: str) -> Axes:
        if name not in self.estimates:
            raise InputError(f"there are no estimates of {name!r}. {suggest(name, self.estimates, 'parameters')}")
        values = self.estimates[name]
        limits, known = np.full((len(values), 2), np.nan), np.ones(len(values), dtype=bool)
        for row, case in enumerate(self._findings):
            limits[row] = case.limits.get(name, NO_LIMITS)
            known[row] = case.identifiability.get(name, Verdict.WEAK) in DETERMINED
        return self._draw(ax, name, values, limits, known)

    def _draw(self, ax: Axes, name: str, values: np.ndarray, limits: np.ndarray, known: np.ndarray) -> Axes:
        if self.axis == "replicate":
            return _histogram(ax, name, values)
        is_numeric = not isinstance(self._labels[0], str)
        places = np.array(self._labels) if is_numeric else np.arange(len(values))
        turn, entries = -1 if self.is_listed else 1, list[Entry]()
        line = "-" if is_numeric else ""
        ax.plot(
            *(places, np.where(known, values, np.nan))[::turn],
            color=BLUE,
            marker="o" if len(places) <= 300 or not line else "",
            ms=4,
            ls=line,
        )
        if np.isfinite(limits[known]).any():
            bars = (ax.hlines if self.is_listed else ax.vlines)(
                places[known], *limits[known].T, color=BLUE, linewidth=1.2, alpha=0.7
            )
            entries.append((bars, f"{share(self._level)} limits"))
        # Estimates that the data do not determine would set the scale, so they are drawn at its ends.
        spanned = np.r_[values[known], limits[known].ravel()]
        spanned = spanned[np.isfinite(spanned)] if np.isfinite(limits[known]).any() else values
        if not known.all():
            values = np.clip(values, np.nanmin(spanned), np.nanmax(spanned))
            entries.append(
                (*ax.plot(*(places[~known], values[~known])[::turn], "x", color=ORANGE, ms=5), "not determined")
            )
        if name == "loss" and is_numeric:
            ax.plot(places[np.nanargmin(values)], np.nanmin(values), "o", ms=10, mfc="none", color="black")
        scale_to_suit(ax, "x" if self.is_listed else "y", spanned)
        if self.is_listed:
            ax.set_yticks(places, [literal(label, 30) for label in self._labels], fontsize=8)
            ax.set_ylim(len(places) - 0.4, -0.6)
        elif is_numeric:
            scale_to_suit(ax, "x", places)
        legend(ax, entries if not known.all() else [])
        if self.is_listed:
            return finish(ax, f"{name} by {self.axis}", name, "")
        if is_numeric:
            return finish(ax, f"{name} against {self.axis}", self.axis, name)
        return finish(ax, f"{name} by {self.axis}", f"{self.axis}, in order", name)


def _histogram(ax: Axes, name: str, values: np.ndarray) -> Axes:
    finite = values[np.isfinite(values)]
    is_spread = np.ptp(finite) > 1e-9 * np.abs(finite).max()
    ax.hist(finite if is_spread else finite[:1].repeat(len(finite)), bins=min(40, 5 + len(finite) // 10), color=BLUE)
    ax.locator_params(axis="x", nbins=5)
    return finish(ax, f"{name} over the replicates", name, "replicates")


def plot_failures(ax: Axes, counts: Mapping[Status, int]) -> Axes:
    failures = sorted(
        ((count, status.label) for status, count in counts.items() if status > Status.CONVERGED), reverse=True
    )
    bars = ax.barh(range(len(failures)), [count for count, _ in failures], color=ORANGE, height=0.6)
    ax.bar_label(bars, padding=3, fontsize=8, fmt="{:,.0f}")
    ax.set_yticks(range(len(failures)), [label for _, label in failures])
    ax.set_ylim(len(failures) - 0.4, -0.6)
    ax.locator_params(axis="x", integer=True, nbins=5)
    return finish(ax, "Failed starts by reason", "fits", "")
