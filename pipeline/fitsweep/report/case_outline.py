"""What the HTML report shows of one case."""

import functools
from collections.abc import Iterator

from fitsweep.analysis.records import Record
from fitsweep.errors import listing
from fitsweep.report import blocks, tables
from fitsweep.report.blocks import Block, Heading
from fitsweep.report.formats import share
from fitsweep.report.plots.case import CasePlots
from fitsweep.report.plots.figures import Plot
from fitsweep.report.plots.stored import plot_oxygen, plot_stored_fit

MOST_PANELS = 12

Part = Block | list[Plot]


def case_parts(plots: CasePlots, prefix: str, is_python: bool) -> Iterator[Part]:
    record, statistics = plots.record, plots.record["statistics"]
    if "plan" in record:
        yield from (Heading("Oxygen"), [Plot(f"{prefix}oxygen", functools.partial(plot_oxygen, plan=record["plan"]))])
    yield Heading("The plan" if "plan" in record else "The optimum" if "quantities" in record else "Estimates")
    yield from blocks.estimate_blocks(record)
    if statistics:
        yield from _stored_curves(record, prefix) if is_python else _curves(plots, prefix)
        yield tables.responses_table(record)
    if record["starts"]["done"] > 1 and record["estimates"]:
        yield Heading("Minima")
        yield [Plot(f"{prefix}waterfall", plots.waterfall)] + [Plot(f"{prefix}minima", plots.minima)] * (
            "plan" not in record
        )
        yield from [tables.minima_table(record)] if record["minima_found"] > 1 else []
    if statistics:
        yield from _inference(plots, prefix)


def _stored_curves(record: Record, prefix: str) -> Iterator[Part]:
    if rows := record.get("predictions"):
        draw, labels = (
            functools.partial(plot_stored_fit, rows=rows),
            list(dict.fromkeys(row["experiment"] for row in rows)),
        )
        yield from (
            Heading("Data and predictions"),
            "A report never runs a Python model, so lines join the stored predictions.",
        )
        yield [
            Plot(f"{prefix}fit {label}", functools.partial(draw, experiment=label)) for label in labels[:MOST_PANELS]
        ]
        yield from (
            Heading("Residuals"),
            [Plot(f"{prefix}residuals", functools.partial(draw, experiment="", residuals=True))],
        )


def _curves(plots: CasePlots, prefix: str) -> Iterator[Part]:
    record, panels = plots.record, plots.panels
    yield Heading("Data and fitted curves")
    if panels:
        has_bands = "unavailable" not in record["statistics"]["covariance"]
        bands = (
            f" Shading gives the curve's {share(record['statistics']['level'])} limits, where wide enough to see."
            * has_bands
        )
        more = f" These are {MOST_PANELS} of {len(panels):,} panels." * (len(panels) > MOST_PANELS)
        yield f"Points are measured, and lines fitted.{bands}{more}"
    yield [
        *(
            Plot(
                f"{prefix}fit {label} {' '.join(names)}", functools.partial(plots.panel, experiment=label, names=names)
            )
            for label, names in panels[:MOST_PANELS]
        ),
        Plot(f"{prefix}predicted against measured", plots.parity),
    ]
    yield from (
        Heading("Residuals"),
        "If the model is right, the residuals scatter evenly about zero, nearly all within ±2.",
    )
    yield [Plot(f"{prefix}residuals", plots.residuals)] * bool(panels) + [
        Plot(f"{prefix}residuals by prediction", functools.partial(plots.residuals, by_prediction=True))
    ]


def _inference(plots: CasePlots, prefix: str) -> Iterator[Part]:
    record = plots.record
    if len((covariance := record["statistics"]["covariance"]).get("parameters", ())) > 1:
        yield Heading("Correlations")
        yield from (
            [f"Left out, for want of a standard error: {listing(covariance['left_out'])}."]
            if covariance["left_out"]
            else []
        )
        yield [Plot(f"{prefix}correlations", plots.correlations)]
    if profiled := [name for name, own in record.get("profiles", {}).items() if "sides" in own][:MOST_PANELS]:
        yield from (
            Heading("Profiles"),
            "A limit lies where the curve meets the threshold. A side that stays below it is open.",
        )
        yield [Plot(f"{prefix}profile {name}", functools.partial(plots.profile, parameter=name)) for name in profiled]
    yield from (Heading("Statistical tests"), tables.tests_table(record))
