"""The commands that read archives."""

import logging
import math
import os
from collections.abc import Sequence
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from fitsweep.cli import NO_RESULT
from fitsweep.cli.options import ArchivePath, AsJson, Overrides, RunCode, Where, parse_where, print_json
from fitsweep.errors import FitsweepError, InputError

if TYPE_CHECKING:
    from fitsweep.archive.reader import Archive

log = logging.getLogger(__name__)

Archives = Annotated[list[str], Argument(metavar="ARCHIVE...", help="Archives, or folders of them.")]
TABLE_ROWS = 20


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class FigureFormat(StrEnum):
    svg = "svg"
    png = "png"


def show(archive: ArchivePath, where: Where = None, as_json: AsJson = False) -> None:
    """Say which minima exist and what the data determine."""
    from fitsweep.archive.reader import Archive
    from fitsweep.report import terminal
    from fitsweep.report.outline import Outline
    from fitsweep.report.sweep_tables import MOST_ROWS
    from fitsweep.results.summary import summarise

    opened, chosen = Archive(archive), parse_where(where)
    summary = summarise(opened, chosen, None if as_json else MOST_ROWS)
    if as_json:
        print_json(summary)
    else:
        print(terminal.render(Outline(opened, chosen, summary).shown()))
    if summary.complete and summary.all_failed:
        raise Exit(NO_RESULT)


def query(
    archives: Archives,
    where: Annotated[
        list[str] | None, Option(metavar="EXPRESSION", help='A condition, as in "delay < 0.2 and a1 > 5".')
    ] = None,
    sort: Annotated[str, Option(metavar="NAME", help="The column to sort by; -NAME puts the largest first.")] = "loss",
    top: Annotated[
        int | None, Option(metavar="N", min=1, help=f"Only the first N. [default: all; {TABLE_ROWS} in a table]")
    ] = None,
    best: Annotated[bool, Option("--best", help="Only the best converged fit of each case.")] = False,
    listed: Annotated[bool, Option("--list", help="List the archives instead of their fits.")] = False,
    form: Annotated[Format, Option("--format")] = Format.table,
) -> None:
    """Filter, sort and export fits, or list archives."""
    from fitsweep.api.list_archives import find_archives, list_archives
    from fitsweep.report import terminal
    from fitsweep.report.blocks import table
    from fitsweep.report.formats import as_csv
    from fitsweep.report.query_table import fits_table
    from fitsweep.results.query import Query, finest_errors, run_query

    found = find_archives(archives)
    _note_missing(found)
    condition = " and ".join(f"({one})" for one in where) if where and len(where) > 1 else "".join(where or ())
    limit = top or (TABLE_ROWS if form == Format.table and not best else None)
    arrays, matched = (list_archives(found), 0) if listed else run_query(found, Query(condition, sort, limit, best))
    columns = {name: column.tolist() for name, column in arrays.items()}
    if "minimum" in columns:
        columns["minimum"] = [rank if math.isnan(rank) else int(rank) for rank in columns["minimum"]]
    rows = list(zip(*columns.values()))
    if form == Format.json:
        print_json([dict(zip(columns, row)) for row in rows])
    elif form == Format.csv:
        print(as_csv(columns))
    elif listed:
        print(terminal.render([table(list(columns), rows)]))
    else:
        axes = {axis for archive in found for axis in archive.plan.axes}
        parameters = {name for archive in found for name in archive.plan.parameters}
        print(terminal.render([fits_table(columns, axes, parameters, finest_errors(found))]))
    if not top and matched > len(rows):
        log.info(f"These are {len(rows)} of {matched:,} fits. For more, use --top N or --format csv.")


def compare(archives: Archives, as_json: AsJson = False) -> None:
    """Put archives side by side."""
    from fitsweep.api.list_archives import find_archives
    from fitsweep.report import terminal
    from fitsweep.report.comparison import comparison_outline
    from fitsweep.results.compare import compare_archives

    if len(found := find_archives(archives)) < 2:
        raise InputError("give two different archives or more to compare.")
    _note_missing(found)
    comparison = compare_archives(found)
    if as_json:
        print_json(comparison)
    else:
        print(terminal.render(comparison_outline(comparison)))


def design(archive: ArchivePath, where: Where = None, as_json: AsJson = False, run_code: RunCode = False) -> None:
    """Rank the experiments, and propose the next ones."""
    from fitsweep.api.analyses import design_archive
    from fitsweep.api.results import open_archive
    from fitsweep.report import terminal
    from fitsweep.report.design import designs_outline

    designs = design_archive(open_archive(archive, run_code), parse_where(where))
    if not designs.cases:
        raise FitsweepError("No fit of these cases has converged. `fitsweep show` says why.")
    if as_json:
        print_json(designs)
    else:
        print(terminal.render(designs_outline(designs)))


def simulate(
    source: Annotated[
        str, Argument(metavar="CONFIG|ARCHIVE", help="A config for its guess, or an archive for its best fit.")
    ],
    where: Where = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    run_code: RunCode = False,
) -> None:
    """Print the predictions and the loss."""
    from fitsweep.api.load import load_study
    from fitsweep.api.results import open_archive
    from fitsweep.api.simulate import simulate_archive, simulate_study
    from fitsweep.report import terminal
    from fitsweep.report.parts import parts_of

    if os.path.isdir(source) or source.rstrip("/").endswith(".zarr") or "://" in source:
        if overrides:
            raise InputError("--set applies to a config, and this is an archive.", place=source)
        _note_missing([archive := open_archive(source, run_code)])
        config, simulation = archive.settings, simulate_archive(archive, parse_where(where))
    else:
        study = load_study(source, overrides or ())
        config, simulation = study.config, simulate_study(study, parse_where(where))
    if as_json:
        print_json(simulation)
    else:
        print(terminal.render(parts_of(config).simulation_blocks(simulation)))


def report(
    archive: ArchivePath,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="[default: beside the archive]")
    ] = None,
    where: Where = None,
    figures: Annotated[str | None, Option(metavar="DIR", help="Also save each plot in this folder.")] = None,
    figure_format: Annotated[FigureFormat, Option(help="The kind of file for --figures.")] = FigureFormat.svg,
    text: Annotated[bool, Option("--text", help="Give the statistical report as plain text instead.")] = False,
) -> None:
    """Write a self-contained HTML report."""
    from fitsweep.api.report import text_report, write_report, write_text
    from fitsweep.archive.reader import Archive

    opened, chosen = Archive(archive), parse_where(where)
    if not text:
        print(write_report(opened, output, chosen, figures, figure_format.value))
    elif figures:
        raise InputError("--text has no figures. Leave out one of the two.")
    elif output:
        print(write_text(opened, output, text_report(opened, chosen)))
    else:
        print(text_report(opened, chosen))


def _note_missing(archives: Sequence["Archive"]) -> None:
    for archive in archives:
        if missing := archive.plan.fits - archive.done:
            log.warning(f"{archive.path} is incomplete: {missing:,} of its {archive.plan.fits:,} fits are missing.")
