"""Runs tasks for one study on a cluster's workers, present and future, and never waits for what cannot come.

Each task goes to a named worker with a free core. Left to itself, dask would take a task that killed one worker to
the next, would queue a task behind a slow one, and would wait for ever once no worker is left.
"""

import asyncio
import itertools
import math
import pickle
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
from distributed import Future, KilledWorker

from fitsweep.errors import FitsweepError
from fitsweep.execution import worker_cache
from fitsweep.execution.local_cluster import WorkerSource
from fitsweep.execution.serialise import serialise
from fitsweep.execution.worker_registry import Roster
from fitsweep.study.base import Study

POLL_SECONDS = 0.25
SCHEDULER_SILENCE_SECONDS = 60.0


@dataclass(eq=False)
class Call:
    """`tag` is the caller's own. A worker that has not answered by `deadline` is given up."""

    worker: str
    name: str
    tag: Any
    deadline: float
    future: Future | None = None
    is_given_up: bool = False

    def release(self) -> None:
        self.is_given_up = True
        if self.future is not None:
            self.future.release()


class Outcome(NamedTuple):
    call: Call
    value: Any = None
    is_lost: bool = False


class TaskPool:
    def __init__(self, source: WorkerSource, study: Study) -> None:
        client = source.client
        self.client, self._source, self._name = client, source, f"fitsweep-{uuid.uuid4().hex}"
        self._events: queue.SimpleQueue[Outcome | None] = queue.SimpleQueue()
        self._roster = Roster(client, self._name, serialise(study), lambda: self._events.put(None))
        self._threads: dict[str, int] = {}
        self.cores = 0
        self._idle: deque[str] = deque()
        self._running: set[Call] = set()
        # Seconds spent waiting, without those for which this process was suspended or busy.
        self._clock = self._last_staffed = self._last_heard = 0.0
        self._reviewed, self._roll_calls = time.monotonic(), 0
        # The scheduler remembers every group of tasks that it has seen. So all are of one, which the first keeps open.
        self._keys = ((self._name, number) for number in itertools.count())
        self._first = client.submit(int, key=next(self._keys))
        self._keeping = self._on_loop(self._roster.keep())

    @property
    def has_idle_core(self) -> bool:
        return bool(self._idle)

    @property
    def is_busy(self) -> bool:
        return bool(self._running)

    def submit(
        self,
        tag: Any,
        name: str,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        on: str = "",
        timeout: float = math.inf,
    ) -> None:
        """Call `function(residence, *arguments)` on an idle core, or `on` the one that an outcome has just freed."""
        if on:
            with suppress(ValueError):
                self._idle.remove(on)
        task = Call(on or self._idle.popleft(), name, tag, self._clock + timeout)
        self._running.add(task)
        self._on_loop(self._perform(task, pickle.dumps((self._name, function, arguments))))

    def wait(self) -> Outcome | None:
        """The next task to end, or None after a moment or when the workers change. A task's error is raised."""
        if time.monotonic() - self._reviewed > POLL_SECONDS:
            self._review()
        try:
            outcome = self._events.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None
        if outcome is None or outcome.call not in self._running:
            self._review()
            return None
        self._running.remove(task := outcome.call)
        if isinstance(outcome.value, Exception):
            raise outcome.value
        if task.worker in self._threads:
            self._idle.appendleft(task.worker)
        if outcome.is_lost:
            self._roster.strike_off(task.worker, readmit=self._clock < task.deadline)
            self._count_cores()
        return outcome

    def restart(self, worker: str) -> None:
        """End its process, if something will start another."""
        self._roster.strike_off(worker, readmit=False)
        self._count_cores()
        self._on_loop(self._roster.restart(worker))

    def close(self) -> None:
        self._keeping.cancel()
        self._first.release()
        if self.client.status == "running":
            for task in self._running:
                task.release()
            with suppress(OSError, CancelledError):
                self._on_loop(self._roster.vacate()).result(timeout=2)

    def _review(self) -> None:
        before, self._reviewed = self._reviewed, time.monotonic()
        now = self._clock = self._clock + min(self._reviewed - before, 4 * POLL_SECONDS)
        if self._roster.roll_calls > self._roll_calls:
            self._roll_calls, self._last_heard = self._roster.roll_calls, now
        if self.client.status != "running" or now - self._last_heard > SCHEDULER_SILENCE_SECONDS:
            raise FitsweepError("The scheduler is lost. Finished fits are kept: run the same command again.")
        self._count_cores()
        for task in self._running:
            if not task.is_given_up and (task.worker not in self._threads or now > task.deadline):
                task.release()
                self._events.put(Outcome(task, is_lost=True))
        if self._threads:
            self._last_staffed = now
        elif self._roster.objection:
            raise FitsweepError(f"No worker can be used. {self._roster.objection} Install the same version on both.")
        elif now - self._last_staffed > self._source.patience:
            raise FitsweepError(
                f"The cluster has had no workers for {self._source.patience:,.0f} s. Finished fits are kept: see to "
                "the workers, and run the same command again."
            )
        else:
            self._source.raise_if_none_can_come()

    def _count_cores(self) -> None:
        if (threads := self._roster.threads) is not self._threads:
            self._threads, busy = threads, Counter(task.worker for task in self._running)
            self.cores = sum(threads.values())
            self._idle = deque(worker for worker, count in threads.items() for _ in range(count - busy[worker]))

    async def _perform(self, task: Call, call: bytes) -> None:
        if task.is_given_up:
            return
        try:
            # A case with many starts makes a large task, and dask's advice about that is of no use to a user.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                task.future = self.client.submit(
                    worker_cache.perform, call, key=next(self._keys), workers=[task.worker]
                )
            outcome = Outcome(task, pickle.loads(await task.future))
        except (KilledWorker, worker_cache.NotResident, CancelledError, asyncio.CancelledError):
            outcome = Outcome(task, is_lost=True)
        except Exception as error:
            outcome = Outcome(task, error) if self.client.status == "running" else Outcome(task, is_lost=True)
        task.release()
        self._events.put(outcome)

    def _on_loop(self, coroutine: Coroutine[Any, Any, Any]) -> Any:
        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)
