"""Keeps a cluster's workers fed with batches, and yields them as they finish."""

import math
import queue
import time
from collections.abc import Iterator

from distributed import Future, KilledWorker

from fitsweep.errors import FitsweepError
from fitsweep.status import Status
from fitsweep.sweep.backlog import Backlog
from fitsweep.sweep.batch import Batch, Work, failed_batch, fit_batch
from fitsweep.sweep.deployment import Deployment
from fitsweep.sweep.plan import Plan

BATCH_SECONDS = 0.7
BATCHES_PER_CORE = 2
FIRST_BATCH = 64
LARGEST_BATCH_BYTES = 16 << 20
POLL_SECONDS = 0.5
PATIENCE_WITHOUT_WORKERS = 120.0


def run_fits(deployment: Deployment, plan: Plan, backlog: Backlog) -> Iterator[Batch | None]:
    """None is yielded while nothing finishes, so that the caller keeps its own clocks."""
    running: dict[Future, Work] = {}
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    cores, seconds_per_fit = _Cores(deployment), BATCH_SECONDS / FIRST_BATCH
    try:
        while running or len(backlog):
            slots = BATCHES_PER_CORE * max(cores.count(), 1)
            while len(backlog) and len(running) < slots:
                work = backlog.take(_batch_size(plan, seconds_per_fit, len(backlog) / slots))
                future = deployment.submit(fit_batch, work, 2 * BATCH_SECONDS)
                running[future] = work
                future.add_done_callback(finished.put)
            try:
                future = finished.get(timeout=POLL_SECONDS)
            except queue.Empty:
                yield None
                continue
            work = running.pop(future)
            batch = _collect(future, plan, work)
            backlog.put_back(work[len(batch) :])
            if math.isfinite(spent := batch.values["seconds"].mean()):
                seconds_per_fit = math.sqrt(seconds_per_fit * spent) if spent < seconds_per_fit else spent
            future.release()
            yield batch
    finally:
        for future in running:
            future.release()


def _batch_size(plan: Plan, seconds_per_fit: float, fair_share: float) -> int:
    """Batches shrink towards the end, so that the workers finish together; but not below what a task costs."""
    full = BATCH_SECONDS / max(seconds_per_fit, 1e-6)
    return max(1, int(min(full, max(fair_share, full / 20), LARGEST_BATCH_BYTES / plan.bytes_per_fit)))


def _collect(future: Future, plan: Plan, work: Work) -> Batch:
    try:
        return future.result()
    except KilledWorker:
        return failed_batch(plan, work[:1], Status.CRASHED)


class _Cores:
    def __init__(self, deployment: Deployment) -> None:
        self._deployment, self._count = deployment, 0
        self._asked, self._last_seen = -math.inf, time.monotonic()

    def count(self) -> int:
        now = time.monotonic()
        if now - self._asked > POLL_SECONDS:
            self._asked, self._count = now, self._deployment.cores()
            self._last_seen = now if self._count else self._last_seen
            if now - self._last_seen > PATIENCE_WITHOUT_WORKERS:
                raise FitsweepError("The cluster has no workers. Start some, and run the same command again.")
        return self._count
