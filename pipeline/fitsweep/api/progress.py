"""Shows how far a run has got: a bar in a terminal, a line now and then in a log, and the text of `status`."""

import logging
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fitsweep.report.formats import duration, printable
from fitsweep.status import Status
from fitsweep.text import count_of

log = logging.getLogger(__name__)

LOG_SECONDS, LONGEST_LOG_SECONDS = 10.0, 600.0
RATE_SECONDS = 60


class Progress:
    """`rate` is in fits per second, over the last minute in which any finished."""

    def __init__(self, total: int, done: int, show: Callable[["Progress"], None]) -> None:
        self.total, self.done, self.cores, self.rate = total, done, 0, 0.0
        self._show, self._marks = show, deque([(time.monotonic(), done)], maxlen=RATE_SECONDS)

    def advance(self, count: int, cores: int) -> None:
        now, had_cores = time.monotonic(), self.cores
        self.done, self.cores = self.done + count, cores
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


def status_text(path: str, record: Mapping[str, Any]) -> str:
    fits, rate, driver = record["fits"], record["fits_per_second"], record["driver"]
    percent = 100 * fits["done"] // fits["planned"]
    lines = [("Archive", path), ("Progress", f"{fits['done']:,} of {count_of(fits['planned'], 'fit')} ({percent}%)")]
    lines.append(("Failed", f"{fits['failed']:,}"))
    for label, count in record["failures"].items():
        lines.append(("", f"{count:,} {label}: {Status[label.upper()].advice}"))
    if rate:
        pace = f"{rate:,.0f} fits/s" if rate >= 10 else f"{rate:.2g} fits/s"
        left = record["seconds_left"]
        lines.append(("Rate", f"{pace} in the last run" if left is None else f"{pace}, about {duration(left)} left"))
    lines.append(("Driver", _driver_text(driver) if driver else "none is running"))
    if not record["complete"] and not (driver and (driver["alive"] or driver["state"] == "queued")):
        lines.append(("Next", "run or submit the same config again, which computes only the missing fits"))
    return printable("\n".join(f"{title:10}{text}" for title, text in lines))


def _driver_text(driver: Mapping[str, Any]) -> str:
    job, heard = f"job {driver['job']}, " if driver["job"] else "", driver["last_heard"]
    who = f"{job}process {driver['process']} of {driver['user']} on {driver['host']}"
    if driver["alive"]:
        return f"alive, with {count_of(driver['cores'], 'worker')} ({who})"
    if driver["state"] == "queued":
        return f"queued as job {driver['job']} since {heard}"
    if driver["state"] == "dead":
        return f"dead: it ended without a word ({job}last heard at {heard})"
    reason = f": {driver['message']}" if driver["message"] else ""
    ended = "was interrupted" if driver["state"] == "interrupted" else driver["state"]
    return f"none is running; the last one {ended} at {heard}{reason}"
