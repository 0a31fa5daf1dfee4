"""Shows how far a run has got, on standard error: a bar in a terminal, and a line now and then in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fitsweep.report.formats import duration

log = logging.getLogger(__name__)

LOG_SECONDS = 10.0


@contextmanager
def progress_bar(total: int, done: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of fits that have finished since the last call."""
    if not sys.stderr.isatty():
        yield _LogLines(total, done).advance
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), "fits,", progress.TimeRemainingColumn(), "left")
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda count: bar.advance(task, count)


class _LogLines:
    def __init__(self, total: int, done: int) -> None:
        self._total, self._before, self._done = total, done, done
        self._began = self._logged = time.monotonic()

    def advance(self, count: int) -> None:
        self._done, now = self._done + count, time.monotonic()
        if now - self._logged > LOG_SECONDS:
            self._logged, rate = now, (self._done - self._before) / (now - self._began)
            left = f", about {duration((self._total - self._done) / rate)} left" if rate else ""
            log.info(f"{self._done:,} of {self._total:,} fits{left}.")
