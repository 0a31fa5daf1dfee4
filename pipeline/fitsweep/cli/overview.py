"""What a run prints as it goes and when it ends."""

import logging
from typing import TYPE_CHECKING

from typer import Exit

from fitsweep.cli import NO_RESULT

if TYPE_CHECKING:
    from fitsweep.archive.reader import Archive

log = logging.getLogger(__name__)


def print_overview(path: str) -> None:
    from fitsweep.api.report import outline_of
    from fitsweep.archive.reader import Archive
    from fitsweep.report import terminal
    from fitsweep.report.outline import OVERVIEW_ROWS

    outline = outline_of(Archive(path), {}, OVERVIEW_ROWS)
    if outline.summary.all_failed:
        log.error(f"Error: {outline.total_failure()}")
        raise Exit(NO_RESULT)
    print(terminal.render(outline.overview()))


def print_windows(archive: "Archive", first: int) -> None:
    from fitsweep.kinds.windows.report_parts import window_lines

    print(window_lines(archive, first), flush=True)
