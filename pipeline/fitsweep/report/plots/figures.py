"""A plot that is drawn when it is wanted, for a page or a file."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

WIDTH = 4.4
_STYLE = {"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "fitsweep", "text.usetex": False}


@dataclass(frozen=True)
class Plot:
    name: str
    draw: Callable[[Axes], Axes]
    height: float = 3.0

    def render(self, kind: str) -> bytes:
        # A letter missing from matplotlib's font does no harm: in an SVG the viewer's own fonts draw the text.
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
            figure, file = Figure(figsize=(WIDTH, self.height), layout="constrained"), io.BytesIO()
            self.draw(figure.subplots())
            figure.savefig(file, format=kind, dpi=170, metadata={"Date": None} if kind == "svg" else None)
        return file.getvalue()


def data_address(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
