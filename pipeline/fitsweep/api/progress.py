"""Shows how far a run has got: a bar in a terminal, or a line now and then in a log."""

import logging
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fitsweep.report.formats import duration
from fitsweep.text import count_of

log = logging.getLogger(__name__)

LOG_SECONDS, LONGEST_LOG_SECONDS = 10.0, 600.0
RATE_SECONDS = 60


class Progress:
    """`rate` is in fits per second, over the last minute in which any finished."""

    def __init__(self, total: int, done: int, show: Callable[["Progress"], None]) -> None:
        self.total = total
        self.done = done
        self.cores = 0
        self.rate = 0.0
        self._show = show
        self._marks = deque([(time.monotonic(), done)], maxlen=RATE_SECONDS)

    def advance(self, count: int, cores: int) -> None:
        now, had_cores = time.monotonic(), self.cores
        self.done += count
        self.cores = cores
        if count:
            self.rate = (self.done - self._marks[0][1]) / max(now - self._marks[0][0], 1e-3)
            if now - self._marks[-1][0] > 1:
                self._marks.append((now, self.done))
        elif not had_cores and not self.rate:
            self._marks[0] = now, self.done
        self._show(self)

    @property
    def outlook(self) -> str:
        if not self.cores:
            return "waiting for workers"
        # The first batches include the workers' start, which says nothing of the rest.
        left = f", about {duration((self.total - self.done) / self.rate)} left" if len(self._marks) > 2 else ""
        return f"on {count_of(self.cores, 'core')}{left}"


@contextmanager
def progress_bar(total: int, done: int) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield Progress(total, done, _LogLines())
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), "{task.completed:,} of {task.total:,} fits, {task.description}")
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield Progress(total, done, lambda now: bar.update(task, completed=now.done, description=now.outlook))


class _LogLines:
    """They come more seldom as a run goes on."""

    def __init__(self) -> None:
        self._began = self._logged = time.monotonic()

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        if now - self._logged > min(max(LOG_SECONDS, (now - self._began) / 10), LONGEST_LOG_SECONDS):
            self._logged = now
            log.info(f"{progress.done:,} of {progress.total:,} fits, {progress.outlook}.")
