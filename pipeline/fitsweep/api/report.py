"""Writes an archive's report to files."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from fitsweep.archive.reader import Archive
from fitsweep.errors import InputError
from fitsweep.report import html, terminal
from fitsweep.report.blocks import with_illustrations
from fitsweep.report.outline import Outline
from fitsweep.report.sweep_tables import MOST_ROWS
from fitsweep.results.summary import summarise

Location = str | os.PathLike[str]


def outline_of(archive: Archive, where: Mapping[str, object], most_cases: int = MOST_ROWS) -> Outline:
    return Outline(archive, where, summarise(archive, where, most_cases))


def text_report(archive: Archive, where: Mapping[str, object]) -> str:
    return terminal.render(outline_of(archive, where).report_of_all_cases())


def write_report(
    archive: Archive, output: Location | None, where: Mapping[str, object], figures: Location | None, kind: str
) -> Path:
    from fitsweep.report.plots.figures import render_plot

    sections = with_illustrations(outline_of(archive, where).report_of_representative_cases(), drawn=True)
    if figures is not None:
        for number, plot in enumerate(html.plots_in(sections), 1):
            name = re.sub(r"[\W_]+", "-", plot.name).strip("-")[:60]
            with _creating(archive, Path(figures, f"{number:02}-{name}.{kind}")) as file:
                file.write_bytes(render_plot(plot, kind))
    title = Path(archive.path).name.removesuffix(".zarr") or archive.path
    subtitle = f"Fitted by fitsweep on {archive.attributes['created'][:10]}. Fits stored: {archive.done:,}."
    return write_text(archive, output or _default_output(archive), html.page(title, subtitle, sections))


def _default_output(archive: Archive) -> Path:
    """Beside the archive; or in the working folder, where that cannot be written."""
    path = Path(archive.path) if Path(archive.path).name not in ("", "..") else Path(archive.path).resolve()
    name = path.name.removesuffix(".zarr") + ".html"
    return path.with_name(name) if os.access(path.parent, os.W_OK) else Path(name)


def write_text(archive: Archive, output: Location, text: str) -> Path:
    with _creating(archive, Path(output)) as path:
        path.write_text(text + "\n", "utf-8")
    return path


@contextmanager
def _creating(archive: Archive, path: Path) -> Iterator[Path]:
    if path.resolve().is_relative_to(Path(archive.path).resolve()):
        raise InputError("this is inside the archive, which reading never changes. Choose another.", place=str(path))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield path
    except OSError as error:
        raise InputError(f"cannot write here: {error.strerror}. Choose another place.", place=str(path)) from None
