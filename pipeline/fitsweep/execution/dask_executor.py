"""Keeps every core of a dask cluster busy with a batch or a task, and repeats those whose worker dies.

The repeats are ours because dask's are blind. It would run the same batch until that had killed four workers, and then
fail all its fits for the fault of one.
"""

import uuid
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

from fitsweep.errors import FitsweepError
from fitsweep.execution.batch_size import BatchSizer, batch_seconds
from fitsweep.execution.batch_thread import Report
from fitsweep.execution.executor import Executor, TaskResult
from fitsweep.execution.local_cluster import WorkerSource
from fitsweep.execution.pending import Pending
from fitsweep.execution.task_pool import Outcome, TaskPool
from fitsweep.execution.worker_cache import begin_batch, call_with_study, continue_batch
from fitsweep.status import Status
from fitsweep.study.base import Study
from fitsweep.study.batch import Batch, blank_batch
from fitsweep.study.plan import Plan
from fitsweep.study.stages import Task, Work

# A report is due within seconds, but the worker may first have to build the model, or to serve another client.
REPORT_TIMEOUT_SECONDS = 600.0
# A fit is marked once it has been the only one in its batch at this many of its workers' deaths.
DEATHS_ALONE = 4
MOST_TASK_ATTEMPTS = 4


class _BatchAttempt(NamedTuple):
    """`deaths` counts the workers that have died under this work since any of it was finished."""

    batch_id: str
    work: Work
    deaths: int


class _TaskAttempt(NamedTuple):
    task: Task
    deaths: int


@contextmanager
def dask_executor(source: WorkerSource, study: Study) -> Iterator[Executor]:
    with closing(TaskPool(source, study)) as pool:
        yield DaskExecutor(pool, study.plan)


class DaskExecutor(Executor):
    def __init__(self, pool: TaskPool, plan: Plan) -> None:
        self._pool = pool
        self._plan = plan
        self._sizer = BatchSizer(plan)
        self._retries: deque[_BatchAttempt | _TaskAttempt] = deque()

    @property
    def cores(self) -> int:
        return self._pool.cores

    def run(self, pending: Pending) -> Iterator[Batch | TaskResult | None]:
        while pending or self._retries or self._pool.is_busy:
            self._fill_idle_cores(pending)
            outcome = self._pool.wait()
            result = None if outcome is None else self._receive(outcome, pending)
            # The core that came free should not wait while the caller writes.
            self._fill_idle_cores(pending)
            yield result

    def show_progress(self, done: int, total: int) -> None:
        self._pool.progress = {"done": done, "total": total}

    def _fill_idle_cores(self, pending: Pending) -> None:
        while self._pool.has_idle_core and (self._retries or pending):
            attempt = self._retries.popleft() if self._retries else self._first_attempt(pending)
            if isinstance(attempt, _TaskAttempt):
                task = attempt.task
                name = getattr(task.function, "__name__", "task")
                self._pool.submit(attempt, name, call_with_study, (task.function, task.arguments))
            else:
                isolate = attempt.deaths > 0
                name = "fit_in_isolation" if isolate else pending.name
                arguments = attempt.batch_id, attempt.work, isolate, batch_seconds(self.cores)
                self._pool.submit(attempt, name, begin_batch, arguments, timeout=REPORT_TIMEOUT_SECONDS)

    def _first_attempt(self, pending: Pending) -> _BatchAttempt | _TaskAttempt:
        if task := pending.take_task():
            return _TaskAttempt(task, deaths=0)
        return _new_batch(pending.take_fits(self._sizer.size(pending.fit_count, self.cores)), deaths=0)

    def _receive(self, outcome: Outcome, pending: Pending) -> Batch | TaskResult | None:
        attempt = outcome.call.tag
        if isinstance(attempt, _BatchAttempt):
            if outcome.is_lost:
                return self._retry_batch(attempt.work, attempt.deaths + 1)
            return self._receive_report(outcome, pending)
        if not outcome.is_lost:
            return TaskResult(attempt.task, outcome.value)
        if attempt.deaths + 1 == MOST_TASK_ATTEMPTS:
            raise FitsweepError("An analysis keeps killing its worker; see the worker's log. The fits are kept.")
        self._retries.append(_TaskAttempt(attempt.task, attempt.deaths + 1))
        return None

    def _receive_report(self, outcome: Outcome, pending: Pending) -> Batch:
        call = outcome.call
        batch_id, work, deaths = call.tag
        report: Report = outcome.value
        done = len(report.batch)
        pending.add_fits(work[done + report.held :])
        if report.is_stuck:
            self._pool.restart(call.worker)
        elif report.held:
            held = _BatchAttempt(batch_id, work[done : done + report.held], 0 if done else deaths)
            arguments = batch_id, batch_seconds(self.cores)
            self._pool.submit(held, call.name, continue_batch, arguments, call.worker, REPORT_TIMEOUT_SECONDS)
        self._sizer.record(len(work), done, report.seconds)
        return report.batch

    def _retry_batch(self, work: Work, deaths: int) -> Batch | None:
        """Isolation finds a fit that kills its process. Halving finds one that takes the whole worker with it."""
        if len(work) == 1 and deaths > DEATHS_ALONE:
            return blank_batch(self._plan, work, Status.CRASHED)
        if len(work) > 1 and deaths > 1:
            half = len(work) // 2
            self._retries += [_new_batch(work[:half], deaths=1), _new_batch(work[half:], deaths=1)]
        else:
            self._retries.append(_new_batch(work, deaths))
        return None


def _new_batch(work: Work, deaths: int) -> _BatchAttempt:
    return _BatchAttempt(uuid.uuid4().hex, work, deaths)
