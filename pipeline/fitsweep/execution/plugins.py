"""The dask plugins of a run. They give its study to every worker, present and future, and show its progress.

They and the driver talk through dask's event log, under the run's name. Each event has an `action`:

    started    the scheduler has the plugin, and every worker will now report
    ready      a `worker` has the study, and so many `threads`
    refused    a `worker` cannot be used, for this `reason`
    left       a `worker` has gone
    progress   from the driver: `done` of the `total` fits
    ended      from the driver
"""

import asyncio
from typing import Any

from distributed import Scheduler, SchedulerPlugin, Worker, WorkerPlugin
from distributed.protocol.pickle import dumps
from distributed.scheduler import TaskPrefix

from fitsweep.version import __version__

# The dashboard's bar that counts fits. The others count tasks, which are batches of any size.
FITS_BAR = "all_fits"

# The event loop holds its tasks only weakly.
_broadcasts: set[asyncio.Task[Any]] = set()


class RunPlugin(SchedulerPlugin):
    """Lasts as long as the run, or as its client does: a driver that is killed leaves nothing on the cluster."""

    idempotent = True

    def __init__(self, name: str, client: str, serialised_study: bytes) -> None:
        self.name = name
        self._client = client
        self._worker_plugin = dumps(_worker_plugin(name, serialised_study, __version__))
        self._done = self._waiting = 0

    async def start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        scheduler.subscribe_topic(self.name, self._client)
        scheduler.log_event(self.name, {"action": "started"})
        scheduler.worker_plugins[self.name] = self._worker_plugin
        _broadcast(scheduler, op="plugin-add", plugin=self._worker_plugin, name=self.name)

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: Any) -> None:
        scheduler.log_event(self.name, {"action": "left", "worker": worker})

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self._client:
            self._end()

    def log_event(self, topic: str, msg: Any) -> None:
        if topic != self.name:
            return
        if msg["action"] == "progress":
            self._show(msg["done"], msg["total"] - msg["done"])
        elif msg["action"] == "ended":
            self._end()

    def _show(self, done: int, waiting: int) -> None:
        """The dashboard draws a bar from the counts of each task prefix. Runs that share a scheduler add theirs up."""
        prefixes = self._scheduler.task_prefixes
        counts = prefixes.setdefault(FITS_BAR, TaskPrefix(FITS_BAR)).states
        counts["memory"] += done - self._done
        counts["waiting"] += waiting - self._waiting
        self._done, self._waiting = done, waiting

    def _end(self) -> None:
        self._show(0, 0)
        self._scheduler.remove_plugin(self.name)
        self._scheduler.unsubscribe_topic(self.name, self._client)
        self._scheduler.worker_plugins.pop(self.name, None)
        _broadcast(self._scheduler, op="plugin-remove", name=self.name)


def _broadcast(scheduler: Scheduler, **message: Any) -> None:
    """Nothing waits for it, since one worker that is slow or frozen must not hold up the others.

    dask's own `unregister_worker_plugin` prints a traceback if two workers end meanwhile, as they do after a run.
    """
    task = asyncio.create_task(scheduler.broadcast(msg=message, on_error="ignore"))
    _broadcasts.add(task)
    task.add_done_callback(_broadcasts.discard)


def _worker_plugin(run: str, serialised_study: bytes, version: str) -> WorkerPlugin:
    """A nested class travels as code, so a worker with another fitsweep or none can load it and say so.

    dask would not let a worker join that failed to load a plugin, though it may be meant for somebody else's work.
    """

    class StudyPlugin(WorkerPlugin):
        cache = None

        def setup(self, worker: Worker) -> None:
            try:
                fault = self._load()
            except Exception as error:
                fault = f"it cannot run fitsweep ({error!r})"
            if fault:
                title = worker.address if worker.name == worker.address else f"{worker.name} at {worker.address}"
                worker.log_event(run, {"action": "refused", "reason": f"The worker {title} is refused: {fault}."})
            else:
                worker.log_event(run, {"action": "ready", "threads": worker.state.nthreads})

        def teardown(self, worker: Worker) -> None:
            if self.cache:
                self.cache.close()

        def _load(self) -> str | None:
            try:
                from fitsweep.version import __version__ as installed
            except ImportError:
                return f"it has no fitsweep, and the driver has {version}"
            if installed != version:
                return f"it has fitsweep {installed}, and the driver has {version}"
            from fitsweep.execution.worker_cache import WorkerCache

            self.cache = WorkerCache(serialised_study)
            return None

    return StudyPlugin()
