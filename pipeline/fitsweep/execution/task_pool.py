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
from collections.abc import Callable, Coroutine, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import dask
from distributed import Client, Future, KilledWorker

from fitsweep.errors import FitsweepError
from fitsweep.execution import worker_cache
from fitsweep.execution.local_cluster import WorkerSource
from fitsweep.execution.serialise import pack
from fitsweep.execution.worker_registry import Roster
from fitsweep.study.base import Study

Result = TypeVar("Result")

POLL_SECONDS = 0.25
SCHEDULER_SILENCE_SECONDS = 60.0
MOST_ATTEMPTS = 4


@dataclass(eq=False)
class Task:
    """`tag` is the caller's own. A worker that has not answered by `deadline` is given up."""

    worker: str
    tag: Any
    deadline: float
    future: Future | None = None
    is_given_up: bool = False

    def release(self) -> None:
        self.is_given_up = True
        if self.future is not None:
            self.future.release()


class Outcome(NamedTuple):
    task: Task
    value: Any = None
    is_lost: bool = False


class Deployment:
    def __init__(self, client: Client, study: Study, source: WorkerSource) -> None:
        self.client, self._source, self._name = client, source, f"fitsweep-{uuid.uuid4().hex}"
        self._events: queue.SimpleQueue[Outcome | None] = queue.SimpleQueue()
        self._roster = Roster(client, self._name, pack(study), lambda: self._events.put(None))
        self._threads: dict[str, int] = {}
        self.cores = 0
        self._idle: deque[str] = deque()
        self._running: set[Task] = set()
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

    def start(
        self, tag: Any, function: Callable[..., Any], *arguments: Any, on: str = "", patience: float = math.inf
    ) -> None:
        """Call `function(residence, *arguments)` on an idle core, or `on` the one that an outcome has just freed."""
        if on:
            with suppress(ValueError):
                self._idle.remove(on)
        task = Task(on or self._idle.popleft(), tag, self._clock + patience)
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
        if outcome is None or outcome.task not in self._running:
            self._review()
            return None
        self._running.remove(task := outcome.task)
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

    def map(self, function: Callable[..., Result], jobs: Iterable[tuple[Any, ...]]) -> list[Result]:
        """Call `function(study, *job)` for each job. A job is drawn only when a core is free for it."""
        fresh, lost, attempts = enumerate(jobs), deque[tuple[int, tuple[Any, ...]]](), Counter[int]()
        results: dict[int, Result] = {}
        upcoming = next(fresh, None)
        while upcoming or lost or self._running:
            while self._idle and (job := lost.popleft() if lost else upcoming):
                self.start(job, worker_cache.call_with_study, function, job[1])
                upcoming = next(fresh, None) if job is upcoming else upcoming
            if outcome := self.wait():
                number = outcome.task.tag[0]
                attempts[number] += 1
                if not outcome.is_lost:
                    results[number] = outcome.value
                elif attempts[number] < MOST_ATTEMPTS:
                    lost.append(outcome.task.tag)
                else:
                    raise FitsweepError(
                        "An analysis keeps killing its worker; see the worker's log. The fits are kept."
                    )
        return [results[number] for number in range(len(results))]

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
            self._source.require_hope()

    def _count_cores(self) -> None:
        if (threads := self._roster.threads) is not self._threads:
            self._threads, busy = threads, Counter(task.worker for task in self._running)
            self.cores = sum(threads.values())
            self._idle = deque(worker for worker, count in threads.items() for _ in range(count - busy[worker]))

    async def _perform(self, task: Task, call: bytes) -> None:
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


@contextmanager
def deployed(client: Client, study: Study, source: WorkerSource | None = None) -> Iterator[Deployment]:
    deployment = Deployment(client, study, source or WorkerSource())
    try:
        yield deployment
    finally:
        deployment.close()
