"""Plots across a sweep. Each runs along one axis, with the others at the values of a chosen case."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fitsweep.analysis.across_cases import DETERMINED_ON_A_BRANCH
from fitsweep.analysis.branches import Matched, match_along
from fitsweep.analysis.case_fits import best_fits
from fitsweep.analysis.case_selection import select_cases
from fitsweep.analysis.replicate_spread import Replicates
from fitsweep.analysis.solutions import loss_resolution, uncertainty_of
from fitsweep.archive.analyses import StoredAnalysis
from fitsweep.archive.reader import Archive
from fitsweep.errors import InputError, suggest
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.sweep import Match
from fitsweep.report.formats import share
from fitsweep.report.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    Entry,
    finish,
    label_ticks,
    legend,
    literal,
    scale_to_suit,
    thinned,
    with_open_sides,
)
from fitsweep.results.case_findings import case_findings
from fitsweep.results.stored_solutions import solutions_of
from fitsweep.results.subset_findings import SubsetFindings
from fitsweep.status import Status

MOST_ALTERNATIVES = 6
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
        self._names = self._labels
        if axis == "subset":
            lacking = SubsetFindings(archive).left_out
            self._names = [
                f"without {lacking[label]}" if label in lacking else label for label in map(str, self._labels)
            ]
        is_analysed = bool(StoredAnalysis(archive, "analysis")) or (axis != "replicate" and len(cases) <= MOST_ANALYSED)
        analysed = cases if is_analysed else np.array([through])
        self._findings = case_findings(archive, analysed)
        cases = np.union1d(cases, analysed)
        members = solutions_of(archive, cases, dict(zip(analysed.tolist(), self._findings)))
        self._replicates = None
        if axis == "replicate" and (settings := archive.settings.sweep.replicates):
            self._replicates = Replicates(members, settings)
            matched = self._replicates.drawn
        else:
            matched = match_along(members, axis)
        by_label = {member.coords[axis]: member for member in matched}
        self._members, self._has_limits = [by_label.get(label) for label in self._labels], is_analysed
        rows = [member.estimates if member else {} for member in self._members]
        columns = {name: np.array([row.get(name, np.nan) for row in rows]) for name in plan.parameters}
        self.estimates = {name: column for name, column in columns.items() if np.isfinite(column).any()}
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
        if self._replicates:
            return _histogram(ax, "loss", self._loss, "loss over the replicates")
        ax.plot(*self._at(self._loss), **self._style)
        if self._is_numeric:
            lowest = np.nanargmin(self._loss)
            ax.plot(self._places[lowest], self._loss[lowest], "o", ms=10, mfc="none", color="black")
        return self._finish(ax, "loss", self._loss, loss_resolution(self._findings))

    def estimate(self, ax: Axes, name: str) -> Axes:
        if name not in self.estimates:
            raise InputError(f"there are no estimates of {name!r}. {suggest(name, self.estimates, 'parameters')}")
        values = self.estimates[name]
        if self._replicates:
            remark = " (not determined)" if self._replicates.why_no_spread(name) else ""
            return _histogram(ax, name, values, f"{name} over the replicates{remark}")
        limits, others = np.full((len(values), 2), np.nan), list[tuple[int, float]]()
        known, elsewhere = np.isfinite(values), np.zeros(len(values), dtype=bool)
        for row, member in enumerate(self._members):
            if member and name in member.estimates:
                elsewhere[row] = member.match == Match.LEFT_OUT
                if self._has_limits and (case := member.solutions.findings):
                    limits[row] = member.limits(name)
                    known[row] = not case.hopeless and member.verdict(name) in (None, *DETERMINED_ON_A_BRANCH)
                    others += [(row, value) for value in _other_values(member, case, name)]
        others += [(row, values[row]) for row in np.flatnonzero(elsewhere).tolist()]
        loose, known = np.isfinite(values) & ~known & ~elsewhere, known & ~elsewhere
        ax.plot(*self._at(np.where(known, values, np.nan)), **self._style)

        # What is undetermined would set the scale, so it is drawn at the scale's ends.
        spanned = np.r_[values[known], limits[known].ravel()] if known.any() else values
        spanned = spanned[np.isfinite(spanned)]
        entries = self._draw_limits(ax, np.where(known[:, None], limits, np.nan), spanned)
        if loose.any():
            clipped = np.where(loose, np.clip(values, spanned.min(), spanned.max()), np.nan)
            entries.append((*ax.plot(*self._at(clipped), "x", color=ORANGE, ms=5), "not determined"))
        if others:
            rows, alternatives = map(np.array, zip(*others))
            spanned = np.r_[spanned, alternatives]
            points = ax.plot(*self._at(alternatives, rows), "o", mfc="none", color=GREY, ms=4)
            entries.append((*points, "another solution"))
        legend(ax, entries if len(entries) > 1 or loose.any() else [], below=True)
        errors = [uncertainty_of(case, name) for case in self._findings if name in case.estimates]
        return self._finish(ax, name, spanned, min(filter(None, errors), default=0.0))

    def _draw_limits(self, ax: Axes, limits: np.ndarray, spanned: np.ndarray) -> list[Entry]:
        """An open side runs to the end of the scale, and ends in an arrowhead."""
        if not np.isfinite(limits).any():
            return []
        ends = with_open_sides(limits, spanned)
        draw = ax.hlines if self.is_listed else ax.vlines
        entries: list[Entry] = [
            (draw(self._places, *ends.T, color=BLUE, linewidth=1.2, alpha=0.7), f"{share(self._level)} limits")
        ]
        for side, marker in enumerate("<>" if self.is_listed else "v^"):
            if len(rows := np.flatnonzero(np.isnan(limits[:, side]) & np.isfinite(ends[:, side]))):
                heads = ax.plot(*self._at(ends[rows, side], rows), marker, color=BLUE, mfc="white", ms=6)
                entries.append((*heads, f"no {('lower', 'upper')[side]} limit"))
        return entries

    @property
    def _is_numeric(self) -> bool:
        return not isinstance(self._labels[0], str)

    @property
    def _places(self) -> np.ndarray:
        return np.array(self._labels) if self._is_numeric else np.arange(len(self._labels))

    @property
    def _style(self) -> dict[str, Any]:
        marker = "o" if len(self._labels) <= 300 or not self._is_numeric else ""
        return {"color": BLUE, "marker": marker, "ms": 4, "ls": "-" if self._is_numeric else ""}

    def _at(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """As x and y. Listed labels run down the side."""
        return (values, self._places[rows]) if self.is_listed else (self._places[rows], values)

    def _finish(self, ax: Axes, name: str, spanned: np.ndarray, resolution: float) -> Axes:
        scale_to_suit(ax, "x" if self.is_listed else "y", spanned, resolution)
        if self.is_listed:
            ax.set_yticks(self._places, [literal(label, 30) for label in self._names], fontsize=8)
            ax.set_ylim(len(self._places) - 0.4, -0.6)
            return finish(ax, f"{name} by {self.axis}", name, "")
        if self._is_numeric:
            scale_to_suit(ax, "x", self._places)
            return finish(ax, f"{name} against {self.axis}", self.axis, name)
        return finish(ax, f"{name} by {self.axis}", f"{self.axis}, in order", name)


def _other_values(member: Matched, case: CaseFindings, name: str) -> list[float]:
    """Those that fit as well as the one on the branch."""
    values = sorted(
        (alternative.value for alternative in case.alternatives.get(name, ())),
        key=lambda value: abs(value - member.estimates[name]),
    )
    return values[1:MOST_ALTERNATIVES]


def _histogram(ax: Axes, name: str, values: np.ndarray, title: str) -> Axes:
    finite = values[np.isfinite(values)]
    bins = min(40, 5 + len(finite) // 10)
    # Values that differ by a few roundings cannot be cut into bins.
    width = max(np.ptp(finite), 100 * bins * np.spacing(np.abs(finite).max()), 1e-100)
    middle = (finite.min() + finite.max()) / 2
    ax.hist(finite, bins=bins, range=(middle - 0.501 * width, middle + 0.501 * width), color=BLUE)
    label_ticks(ax, "x", [middle - width / 2, middle + width / 2])
    return finish(ax, title, name, "replicates")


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
