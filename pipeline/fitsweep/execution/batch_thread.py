"""A worker's side of a run. The fits go on in a thread, so that the task can report on time however long one takes.

dask has no time limit for a task, and no way for one to hand back a part of its result.
"""

import math
import threading
import time
from collections.abc import Generator
from contextlib import closing
from typing import NamedTuple

from fitsweep.execution.crash_isolation import IsolatedFits, time_limit
from fitsweep.status import Status
from fitsweep.study.base import Study
from fitsweep.study.batch import Batch, Result, as_batch, fit_each
from fitsweep.study.stages import Work

# How long a report waits for the fit under way, once the batch's time is up.
GRACE_SECONDS = 0.25


class Report(NamedTuple):
    """`batch` holds the next fits of the work. The thread is busy with `held` more, and has given up the rest."""

    batch: Batch
    held: int
    seconds: float
    # A fit overran its time limit, and nothing but the end of the worker's process can stop it.
    is_stuck: bool = False


class BatchThread:
    """Isolated work is kept to its end, and any other only until the first report."""

    def __init__(self, study: Study, work: Work, isolate: bool) -> None:
        self._study = study
        self._work = work
        self._isolated = IsolatedFits(study, work) if isolate else None
        self._results: list[Result] = []
        self._reported = 0
        self._end = len(work)
        self._fitting_since = math.inf
        self._error: BaseException | None = None
        results = self._isolated.results() if self._isolated else fit_each(study, work)
        self._thread = threading.Thread(target=self._run, args=(results,), daemon=True)
        self._thread.start()

    def report(self, seconds: float) -> Report:
        began = time.perf_counter()
        self._thread.join(seconds)
        if not self._isolated:
            self._end = min(self._end, len(self._results) + 1)
            self._thread.join(GRACE_SECONDS)
        if self._error:
            raise self._error
        results = self._results[self._reported : self._end]
        is_overdue = not results and time.monotonic() - self._fitting_since > time_limit(self._study)
        # A child process is ended by its own time limit.
        is_stuck = is_overdue and not self._isolated
        if is_stuck:
            results = [Status.TIME_LIMIT]
        batch = as_batch(self._study.plan, self._work[self._reported :], results)
        self._reported += len(batch)
        return Report(batch, self._end - self._reported, time.perf_counter() - began, is_stuck)

    def stop(self) -> None:
        self._end = 0
        if self._isolated:
            self._isolated.stop()

    def _run(self, results: Generator[Result | None, None, None]) -> None:
        try:
            with closing(results):
                for result in results:
                    self._fitting_since = time.monotonic()
                    if result is not None:
                        self._results.append(result)
                    if len(self._results) >= self._end:
                        break
        except BaseException as error:
            self._error = error
