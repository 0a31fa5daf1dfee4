"""What all the plots share. The colours are Okabe and Ito's, and each has a marker of its own."""

import textwrap
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from fitsweep.arrays import Vector
from fitsweep.report.formats import printable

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
    line = printable(f"{text:g}" if isinstance(text, float) else str(text)).replace("\n", " ")
    return (line if len(line) <= width else f"{line[: width // 2 - 1]}…{line[-(width // 2) :]}").replace("$", r"\$")


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    ax.set_title(textwrap.fill(literal(title, 90), 46), loc="left", fontsize=10, fontweight="bold")
    ax.set_xlabel(literal(x))
    ax.set_ylabel(literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def legend(ax: Axes, entries: Sequence[Entry]) -> None:
    """Labels are passed with their handles, since matplotlib otherwise drops any that begins with an underscore."""
    if entries:
        handles, labels = zip(*entries[:10])
        ax.legend(handles, [literal(label, 30) for label in labels], fontsize=8, framealpha=0.85, edgecolor="none")


def draw_measured_and_fitted(
    ax: Axes, index: int, measured: tuple[Vector, Vector], fitted: tuple[Vector, Vector, Vector, Vector]
) -> Line2D:
    """One response's points, and its curve with the lower and upper limits. Gives the points, for a legend."""
    (x, curve, lower, upper), shown, style = fitted, thinned(len(measured[0])), series(index)
    ax.plot(x, curve, color=style["color"], linewidth=1.3)
    (points,) = ax.plot(measured[0][shown], measured[1][shown], ls="", ms=4, rasterized=len(shown) > 300, **style)
    ax.fill_between(x, lower, upper, color=style["color"], alpha=0.2, linewidth=0)
    return points


def scale_to_suit(ax: Axes, axis: Literal["x", "y"], values: Any) -> None:
    """Logarithmic where positive values span decades."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    ticks = getattr(ax, f"{axis}axis")
    if len(values) and values.min() > 0 and values.max() > LOG_RATIO * values.min():
        getattr(ax, f"set_{axis}scale")("log")
        ticks.set_major_locator(LogLocator(numticks=6))
        ticks.set_minor_formatter(NullFormatter())
    else:
        ax.locator_params(axis=axis, nbins=5)
        if len(values) and 0 < np.ptp(values) < 1e-3 * np.abs(values).max():
            # Differences in the sixth digit would otherwise fill the plot and look important.
            getattr(ax, f"set_{axis}lim")(*sorted((0.99 * values.min(), 1.01 * values.max())))
    ticks.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.6g}"))


def thinned(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, MOST_POINTS)).round().astype(np.int64))
