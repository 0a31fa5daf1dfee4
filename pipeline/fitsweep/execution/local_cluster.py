"""Schedulers in the driver's own process, and the default cluster: workers on this machine, on loopback only."""

import functools
import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from fitsweep.errors import FitsweepError
from fitsweep.execution.dashboard import delayed_dashboard
from fitsweep.execution.processes import LOOPBACK, WorkerProcesses

if TYPE_CHECKING:
    from distributed import Client, Security

# A run uses none of these, and each takes time from the driver.
LEAN_DASK = {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
}


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class WorkerSource(ABC):
    """Where workers come from."""

    # How many seconds a run waits while there is no worker at all.
    patience = 60.0

    @functools.cached_property
    def client(self) -> "Client":
        """Connected when it is first asked for."""
        return self._connect()

    @abstractmethod
    def _connect(self) -> "Client": ...

    def raise_if_none_can_come(self) -> None:  # noqa: B027
        """Called while there is no worker. Raises if it is known that none will come."""


@contextmanager
def local_scheduler(security: "Security | None" = None, **network: Any) -> Iterator["Client"]:
    """`network` is the `host` or `interface` to listen on. The web server stays on loopback."""
    import dask
    from distributed import Client, LocalCluster
    from distributed.utils import silence_logging_cmgr

    # A cluster ends its own silence before its last connection has closed, which then logs a traceback.
    with silence_logging_cmgr(logging.CRITICAL):
        with dask.config.set(LEAN_DASK):
            cluster = LocalCluster(
                n_workers=0,
                protocol="tls://" if security else "tcp://",
                security=security,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False, "allowed_failures": 0},
                silence_logs=False,
                **network,
            )
        with (
            cluster,
            Client(cluster, security=security, set_as_default=False) as client,
            delayed_dashboard(cluster.scheduler),
        ):
            yield client


class LocalWorkers(WorkerSource):
    def __init__(self, stack: ExitStack, count: int | None) -> None:
        # The workers are ended before their scheduler is.
        self._scheduler = stack.enter_context(ExitStack())
        # The driver's own start fills a core, and a small sweep is over before one more worker would be of use.
        late = 1 if count is None and available_cores() > 1 else 0
        self._processes = stack.enter_context(WorkerProcesses(count or available_cores(), late))

    def _connect(self) -> "Client":
        client = self._scheduler.enter_context(local_scheduler(host=LOOPBACK))
        self._processes.join_cluster({"address": client.scheduler.address, "name": "local", "host": LOOPBACK})
        return client

    def raise_if_none_can_come(self) -> None:
        if self._processes.have_given_up:
            raise FitsweepError("No worker process could start; their messages are above.")
