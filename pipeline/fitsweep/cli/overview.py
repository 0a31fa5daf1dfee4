"""What a run prints as it goes and when it ends."""

import logging
from typing import TYPE_CHECKING

from typer import Exit

from fitsweep.cli import NO_RESULT

if TYPE_CHECKING:
    from fitsweep.archive.reader import Archive

log = logging.getLogger(__name__)


def print_overview(path: str) -> None:
    from fitsweep.archive.reader import Archive
    from fitsweep.report import sentences, terminal
    from fitsweep.results.summary import summarise

    summary = summarise(Archive(path), {}, most=30)
    if summary["fits"]["failed"] == summary["fits"]["done"]:
        first = summary["cases"][0]
        details = [*(text for text in first["warnings"] if " ended in " in text), *sentences.optimum_sentences(first)]
        log.error(" ".join(["Error: every start failed.", *sentences.progress_sentences(summary), *details]))
        raise Exit(NO_RESULT)
    print(terminal.overview(path, summary))


def print_windows(archive: "Archive", first: int) -> None:
    """The window before them is needed to judge a shift."""
    from fitsweep.report import terminal
    from fitsweep.results.summary import summarise

    recent = list(archive.plan.axes["window"][max(first - 1, 0) :])
    print(terminal.windows(summarise(archive, {"window": recent}), min(first, 1)), flush=True)
