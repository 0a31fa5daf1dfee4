"""Writes an archive's report to files."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from fitsweep.archive.reader import Archive
from fitsweep.errors import InputError
from fitsweep.report import terminal
from fitsweep.report.blocks import MOST_ROWS
from fitsweep.results.summary import summarise

Location = str | os.PathLike[str]


def text_report(archive: Archive, where: Mapping[str, object]) -> str:
    return terminal.findings(summarise(archive, where, MOST_ROWS), everything=True)


def write_report(
    archive: Archive, output: Location | None, where: Mapping[str, object], figures: Location | None, kind: str
) -> Path:
    from fitsweep.report.outline import outline
    from fitsweep.report.page import html_page

    sections = outline(archive, where)
    if figures is not None:
        plots = [plot for section in sections for part in section.parts if isinstance(part, list) for plot in part]
        for number, plot in enumerate(plots, 1):
            name = re.sub(r"[\W_]+", "-", plot.name).strip("-")[:60]
            with _creating(archive, Path(figures, f"{number:02}-{name}.{kind}")) as file:
                file.write_bytes(plot.render(kind))
    return write_text(archive, output or _default_output(archive), html_page(archive, sections))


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
