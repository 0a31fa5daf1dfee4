"""Plots that need only a case's stored findings, and so never run its model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fitsweep.report.plots.style import BLUE, GREY, ORANGE, Entry, finish, legend, series

Record = Mapping[str, Any]


def plot_oxygen(ax: Axes, plan: Record) -> Axes:
    miles, oxygen, is_tributary = (np.array(plan[key]) for key in ("miles", "oxygen", "is_tributary"))
    entries: list[Entry] = [
        (*ax.plot(miles[~is_tributary], oxygen[~is_tributary], ".-", color=BLUE, lw=1.2), "main stem")
    ]
    entries.append((*ax.plot(miles[is_tributary], oxygen[is_tributary], "^", color=GREY, ms=3.5), "tributaries"))
    entries.append((ax.axhline(plan["standard"], color=ORANGE, ls="--", lw=1), "standard"))
    for key, marker, label in (("binding_sections", "o", "binding"), ("violated_sections", "X", "violated")):
        if len(own := np.array(plan[key], dtype=np.int64) - 1):
            entries.append((*ax.plot(miles[own], oxygen[own], marker, color=ORANGE, ms=5), label))
    ax.set_ylim(min(0.0, 1.1 * oxygen.min()), 1.1 * max(oxygen.max(), plan["standard"]))
    legend(ax, entries)
    return finish(ax, "Dissolved oxygen at the end of each section", "miles downstream", "mg/l")


def plot_course(ax: Axes, name: str, entries: Sequence[Record], independent: str) -> Axes:
    edges = np.ravel([one["span"] for one in entries])
    values, limits = np.array([one["estimate"] for one in entries]), np.array([one["limits"] for one in entries], float)
    drawn: list[Entry] = [(*ax.plot(edges, values.repeat(2), color=BLUE, lw=1.4), "estimate")]
    drawn.append((ax.fill_between(edges, *limits.repeat(2, axis=0).T, color=BLUE, alpha=0.2, lw=0), "limits"))
    if (shifts := np.array([one["shift"] for one in entries])).any():
        drawn.append((*ax.plot(edges[::2][shifts], values[shifts], "D", color=ORANGE, ms=5), "significant shift"))
    legend(ax, drawn)
    return finish(ax, f"{name}, window by window", independent, name)


def plot_stored_fit(ax: Axes, rows: Sequence[Record], experiment: str, residuals: bool = False) -> Axes:
    """Against the first predictor, with straight lines between the stored predictions."""
    predictor = next((name for name in list(rows[0])[1:] if name != "response"), "measured")
    entries: list[Entry] = []
    for index, response in enumerate(dict.fromkeys(row["response"] for row in rows)):
        own = sorted(
            (row for row in rows if row["response"] == response and experiment in ("", row["experiment"])),
            key=lambda row: row[predictor],
        )
        x, measured, predicted, lower, upper = (
            np.array([row[key] for row in own], float) for key in (predictor, "measured", "predicted", "lower", "upper")
        )
        entries.append(
            (*ax.plot(x, measured - predicted if residuals else measured, ls="", ms=4, **series(index)), response)
        )
        if not residuals:
            ax.plot(x, predicted, color=series(index)["color"], lw=1.3)
            ax.fill_between(x, lower, upper, color=series(index)["color"], alpha=0.2, lw=0)
    legend(ax, entries if len(entries) > 1 else [])
    return finish(
        ax, "Residuals" if residuals else f"Experiment {experiment}", predictor, "residual" if residuals else "value"
    )
