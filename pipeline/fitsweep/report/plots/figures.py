"""Draws a plot on a figure of its own, for a page or a file."""

import io
import warnings

import matplotlib
from matplotlib.figure import Figure

from fitsweep.report.blocks import Plot

WIDTH = 4.4
_STYLE = {"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "fitsweep", "text.usetex": False}


def render_plot(plot: Plot, kind: str) -> bytes:
    # A letter missing from matplotlib's font does no harm: in an SVG the viewer's own fonts draw the text.
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        figure, file = Figure(figsize=(WIDTH, plot.height), layout="constrained"), io.BytesIO()
        plot.draw(figure.subplots())
        figure.savefig(file, format=kind, dpi=170, metadata={"Date": None} if kind == "svg" else None)
    return file.getvalue()
