"""Runs a study's calls as dask tasks, each on a named worker with a free core.

Placement is ours for three reasons. dask takes a task that killed one worker on to three more. It cannot see that a
worker is still busy with a long fit between two reports. And it waits for ever once no worker is left.
"""

import asyncio
import itertools
import logging
import math
import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
from distributed import Future, KilledWorker

from fitsweep.errors import FitsweepError
from fitsweep.execution.local_cluster import WorkerSource
from fitsweep.execution.plugins import RunPlugin
from fitsweep.execution.processes import exit_if_replaceable
from fitsweep.execution.serialise import serialise
from fitsweep.execution.worker_cache import NotCached, call_with_cache
from fitsweep.study.base import Study

log = logging.getLogger(__name__)

POLL_SECONDS = 0.25
PROGRESS_SECONDS = 1.0
# The scheduler echoes each progress event. After these silences the plugin is sent again, and the run stops.
RECONNECT_SILENCE_SECONDS, SCHEDULER_SILENCE_SECONDS = 10.0, 60.0


@dataclass(eq=False)
class Call:
    """`name` is what the dashboard shows, and `tag` is the caller's. A worker that misses `deadline` is given up."""

    worker: str
    name: str
    tag: Any
    deadline: float
    future: Future | None = None
    is_released: bool = False
    # Its worker was given up, so whatever comes back does not count.
    is_dropped: bool = False

    def release(self) -> None:
        self.is_released = True
        if self.future is not None:
            self.future.release()


class Outcome(NamedTuple):
    call: Call
    value: Any = None
    is_lost: bool = False


class TaskPool:
    """Coroutines run on the client's event loop, and only post to the inbox. All else is in the caller's thread."""

    def __init__(self, source: WorkerSource, study: Study) -> None:
        self._source = source
        self._client = source.client
        self._id = uuid.uuid4().hex
        self._plugin = RunPlugin(f"fitsweep-{self._id}", self._client.id, serialise(study))
        self.progress = {"done": 0, "total": 0}
        self._inbox: queue.SimpleQueue[Outcome | dict[str, Any]] = queue.SimpleQueue()
        self._threads: dict[str, int] = {}
        self._refusals: dict[str, str] = {}
        self._idle: deque[str] = deque()  # a worker for each idle core
        self._running: set[Call] = set()
        self._numbers = itertools.count()
        self._open_groups: dict[str, Future] = {}
        # Seconds spent waiting, without those for which this process was suspended or busy.
        self._clock = self._last_had_workers = self._last_heard = self._last_sent = 0.0
        self._last_checked = time.monotonic()
        self._client.subscribe_topic(self._plugin.name, lambda event: self._inbox.put(event[1]))
        self._on_loop(self._register())

    @property
    def cores(self) -> int:
        return sum(self._threads.values())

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
        worker: str | None = None,
        timeout: float = math.inf,
    ) -> None:
        """Call `function(cache, *arguments)` on an idle core, or on the `worker` that an outcome has just freed."""
        worker = worker or self._idle[0]
        self._idle.remove(worker)
        call = Call(worker, name, tag, self._clock + timeout)
        self._running.add(call)
        self._on_loop(self._perform(call, pickle.dumps((self._plugin.name, function, arguments))))

    def wait(self) -> Outcome | None:
        """The next call to end, or None after a moment or when the workers change. A call's error is raised."""
        if time.monotonic() - self._last_checked > POLL_SECONDS:
            self._check_clocks()
        try:
            message = self._inbox.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None
        if not isinstance(message, Outcome):
            self._handle_event(message)
            return None
        call = message.call
        if call not in self._running:
            return None
        if isinstance(message.value, KilledWorker | NotCached) and not call.is_dropped:
            self._drop(call.worker)
        self._running.remove(call)
        if call.is_dropped:
            return Outcome(call, is_lost=True)
        if isinstance(message.value, Exception) and not message.is_lost:
            raise message.value
        self._idle.appendleft(call.worker)
        return message

    def restart(self, worker: str) -> None:
        """End its process, if something will start another."""
        threads = self._threads[worker]
        self._drop(worker)
        self._on_loop(self._restart(worker, threads))

    def close(self) -> None:
        if self._client.status != "running":
            return
        for call in self._running:
            call.release()
        for future in self._open_groups.values():
            future.release()
        with suppress(TimeoutError, CancelledError):
            self._on_loop(self._send({"action": "ended"})).result(timeout=2)

    def _handle_event(self, event: dict[str, Any]) -> None:
        self._last_heard = self._clock
        match event["action"]:
            case "started":
                for worker in [*self._threads, *self._refusals]:
                    self._drop(worker)
            case "ready":
                self._drop(event["worker"])
                self._threads[event["worker"]] = event["threads"]
                self._idle += [event["worker"]] * event["threads"]
            case "refused":
                self._refusals[event["worker"]] = event["reason"]
                log.warning(event["reason"])
            case "left":
                self._drop(event["worker"])
            case "failed":
                raise FitsweepError(event["reason"])

    def _drop(self, worker: str) -> None:
        """Use it no more, unless it reports again, and count its calls as lost."""
        self._refusals.pop(worker, None)
        if self._threads.pop(worker, None) is None:
            return
        self._idle = deque(other for other in self._idle if other != worker)
        for call in self._running:
            if call.worker == worker:
                call.is_dropped = True
                call.release()
                self._inbox.put(Outcome(call, is_lost=True))

    def _check_clocks(self) -> None:
        before, self._last_checked = self._last_checked, time.monotonic()
        self._clock += min(self._last_checked - before, 4 * POLL_SECONDS)
        silence = self._clock - self._last_heard
        if self._client.status != "running" or silence > SCHEDULER_SILENCE_SECONDS:
            raise FitsweepError("The scheduler is lost. Finished fits are kept: run the same command again.")
        if self._clock - self._last_sent > PROGRESS_SECONDS:
            self._last_sent = self._clock
            self._on_loop(self._send({"action": "progress", **self.progress}))
            if silence > RECONNECT_SILENCE_SECONDS:
                self._on_loop(self._register())
        for worker in {call.worker for call in self._running if self._clock > call.deadline}:
            self._drop(worker)
        if self._threads:
            self._last_had_workers = self._clock
        else:
            self._raise_if_no_worker_will_come()

    def _raise_if_no_worker_will_come(self) -> None:
        if self._refusals and self._present_workers() <= self._refusals.keys():
            reasons = " ".join(list(self._refusals.values())[:3])
            raise FitsweepError(f"No worker can be used. {reasons} Install the same version on both.")
        if self._clock - self._last_had_workers > self._source.patience:
            raise FitsweepError(
                f"The cluster has had no workers for {self._source.patience:,.0f} s. Finished fits are kept: see to "
                "the workers, and run the same command again."
            )
        self._source.raise_if_none_can_come()

    def _present_workers(self) -> set[str]:
        try:
            return set(self._client.nthreads())
        except OSError:
            return set()

    async def _register(self) -> None:
        try:
            await self._client.register_plugin(self._plugin)
        except OSError:
            pass  # the scheduler's silence is noticed in time
        except Exception as error:
            reason = f"The scheduler cannot run fitsweep ({error!r}). Install the driver's version there."
            self._inbox.put({"action": "failed", "reason": reason})

    async def _send(self, event: dict[str, Any]) -> None:
        with suppress(OSError):
            await self._client.log_event(self._plugin.name, event)

    async def _restart(self, worker: str, threads: int) -> None:
        answers = await self._client.run(exit_if_replaceable, workers=[worker], on_error="ignore")
        if answers.get(worker) is False:
            log.warning(f"A fit overran its time limit on {worker}, and keeps a core busy until you restart that.")
            self._inbox.put({"action": "ready", "worker": worker, "threads": threads})

    async def _perform(self, call: Call, payload: bytes) -> None:
        if call.is_released:
            return
        try:
            # A case with many starts makes a large task, and dask's advice about that is of no use to a user.
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                key = self._next_key(call.name)
                call.future = self._client.submit(call_with_cache, payload, key=key, workers=[call.worker])
            outcome = Outcome(call, pickle.loads(await call.future))
        except (KilledWorker, NotCached, CancelledError, asyncio.CancelledError) as error:
            outcome = Outcome(call, error, is_lost=True)
        except Exception as error:
            outcome = Outcome(call, error, is_lost=self._client.status != "running")
        call.release()
        self._inbox.put(outcome)

    def _next_key(self, name: str) -> tuple[str, int]:
        """The scheduler remembers a group of tasks anew each time that it empties, so an idle one keeps it open."""
        group = f"{name}-{self._id}"
        if group not in self._open_groups:
            self._open_groups[group] = self._client.submit(int, key=(group, next(self._numbers)))
        return group, next(self._numbers)

    def _on_loop(self, coroutine: Coroutine[Any, Any, Any]) -> Any:
        loop: Any = self._client.loop
        return asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)
