"""What all the plots share. The colours are Okabe and Ito's, and each has a marker of its own."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import Formatter, LogLocator, NullFormatter, ScalarFormatter

from fitsweep.arrays import Matrix, Vector
from fitsweep.report.formats import number, printable
from fitsweep.text import label_text

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#767676"
_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>P"
MOST_POINTS = 2000
LOG_RATIO = 100.0

Entry = tuple[Any, ...]  # of a legend: what was drawn, and its label


def series(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def literal(text: object, width: int = 44) -> str:
    """Matplotlib would read text between dollar signs as mathematics."""
    line = printable(label_text(text)).replace("\n", " ")
    return (line if len(line) <= width else f"{line[: width // 2 - 1]}…{line[-(width // 2) :]}").replace("$", r"\$")


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    ax.autoscale_view()
    for axis, ticks, ends in (("x", ax.xaxis, ax.get_xlim()), ("y", ax.yaxis, ax.get_ylim())):
        is_far = abs(ends[1] - ends[0]) < 1e-3 * abs(ends[0])
        if is_far and isinstance(ticks.get_major_formatter(), ScalarFormatter):
            label_ticks(ax, axis, ends)  # type: ignore[arg-type]
    ax.set_title(textwrap.fill(literal(title, 90), 46), loc="left", fontsize=10, fontweight="bold")
    ax.set_xlabel(literal(x))
    ax.set_ylabel(literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def legend(ax: Axes, entries: Sequence[Entry], below: bool = False) -> None:
    """Labels are passed with their handles, since matplotlib otherwise drops any that begins with an underscore."""
    if entries:
        handles, labels = zip(*entries[:10])
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 2} if below else {}
        texts = [literal(label, 30) for label in labels]
        ax.legend(handles, texts, fontsize=8, framealpha=0.85, edgecolor="none", **place)


def draw_measured_and_fitted(
    ax: Axes, index: int, measured: tuple[Vector, Vector], fitted: tuple[Vector, Vector, Vector, Vector]
) -> Line2D:
    """One response's points, and its curve with the lower and upper limits. Gives the points, for a legend."""
    (x, curve, lower, upper), shown, style = fitted, thinned(len(measured[0])), series(index)
    ax.plot(x, curve, color=style["color"], linewidth=1.3)
    (points,) = ax.plot(measured[0][shown], measured[1][shown], ls="", ms=4, rasterized=len(shown) > 300, **style)
    ax.fill_between(x, lower, upper, color=style["color"], alpha=0.2, linewidth=0)
    return points


def scale_to_suit(ax: Axes, axis: Literal["x", "y"], values: Any, resolution: float = 0.0) -> None:
    """Logarithmic where positive values span decades. Differences well below `resolution` do not fill the plot."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    ticks = getattr(ax, f"{axis}axis")
    if len(values) and values.min() > 0 and values.max() > LOG_RATIO * values.min():
        getattr(ax, f"set_{axis}scale")("log")
        ticks.set_major_locator(LogLocator(numticks=6))
        ticks.set_minor_formatter(NullFormatter())
        ticks.set_major_formatter(_WholeNumbers())
        return
    if len(values) and np.ptp(values) < resolution:
        getattr(ax, f"set_{axis}lim")(values.min() - resolution, values.max() + resolution)
    label_ticks(ax, axis, values)


def label_ticks(ax: Axes, axis: Literal["x", "y"], values: Any) -> None:
    """Each tick of a linear axis in full, without an offset, and so fewer where the labels are long."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    is_long = len(values) and (0 < np.ptp(values) < 1e-4 * np.abs(values).max() or np.abs(values).max() >= 1e6)
    ax.locator_params(axis=axis, nbins=3 if is_long and axis == "x" else 5)
    getattr(ax, f"{axis}axis").set_major_formatter(_WholeNumbers())


class _WholeNumbers(Formatter):
    """With the digits that the step between ticks needs."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(float(x), 12)

    def format_ticks(self, values: list[float]) -> list[str]:
        step = float(np.abs(np.diff(values)).min(initial=np.inf))
        if not 0 < step < np.inf:
            return [number(float(value)) for value in values]
        needed = math.floor(math.log10(np.abs(values).max())) - math.floor(math.log10(step)) + 2
        if self.axis and self.axis.get_scale() == "log":  # type: ignore[union-attr]
            needed = 6
        digits = min(max(needed, 6), 16)
        return [number(float(value), digits) if abs(value) > 1e-9 * step else "0" for value in values]


def with_open_sides(limits: Matrix, shown: Vector) -> Matrix:
    """Rows of lower and upper limits, with an open side taken a little beyond all that is shown."""
    finite = shown[np.isfinite(shown)]
    is_open = np.isnan(limits) & np.isfinite(limits[:, ::-1])
    if not len(finite):
        return limits
    margin = np.ptp(finite) / 10
    lowest = max(finite.min() - margin, finite.min() / 2) if finite.min() > 0 else finite.min() - margin
    return np.where(is_open, [lowest, finite.max() + margin], limits)


def thinned(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, MOST_POINTS)).round().astype(np.int64))
