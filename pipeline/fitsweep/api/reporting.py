"""Writes an archive's report to files."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from fitsweep.analysis.stored import summarise
from fitsweep.archive.reader import Archive
from fitsweep.errors import InputError
from fitsweep.report import terminal
from fitsweep.report.blocks import MOST_ROWS

Location = str | os.PathLike[str]


def text_report(archive: Archive, where: Mapping[str, object]) -> str:
    return terminal.findings(summarise(archive, where, MOST_ROWS), everything=True)


def write_report(
    archive: Archive, output: Location | None, where: Mapping[str, object], figures: Location | None, kind: str
) -> Path:
    raise NotImplementedError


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
