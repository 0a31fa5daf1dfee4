"""A dask cluster on this machine that listens only on loopback.

The workers are plain subprocesses. They import while the driver does, and, unlike multiprocessing's, they never run
the user's script again, so it needs no `if __name__ == "__main__"`.
"""

import logging
import os
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
MOST_RESTARTS_PER_WORKER = 100


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalWorkers:
    """The processes start at once; `connect` starts the scheduler and tells them where it is."""

    def __init__(self, count: int | None = None) -> None:
        self._processes = [_launch() for _ in range(count or available_cores())]
        self._closing, self._stack = threading.Event(), ExitStack()
        self._keeper: threading.Thread | None = None

    def connect(self) -> "Client":
        from distributed import Client, LocalCluster

        cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            protocol="tcp://",
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        self._stack.enter_context(cluster)
        for process in self._processes:
            _introduce(process, cluster.scheduler_address)
        self._keeper = threading.Thread(target=self._replace_the_dead, args=(cluster.scheduler_address,), daemon=True)
        self._keeper.start()
        return self._stack.enter_context(Client(cluster, set_as_default=False))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        if self._keeper:
            self._keeper.join()
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.communicate()
        self._stack.close()

    def _replace_the_dead(self, address: str) -> None:
        restarts = MOST_RESTARTS_PER_WORKER * len(self._processes)
        while restarts > 0 and not self._closing.wait(0.2):
            for slot, process in enumerate(self._processes):
                if process.poll() is not None:
                    process.communicate()
                    self._processes[slot], restarts = _launch(), restarts - 1
                    _introduce(self._processes[slot], address)


def _launch() -> subprocess.Popen[bytes]:
    # -P keeps a user's file from hiding a library; a session of its own leaves Ctrl-C to the driver.
    command = [sys.executable, "-P", "-m", "fitsweep.sweep.local_worker"]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, bufsize=0, env={**os.environ, **ONE_THREAD}, start_new_session=True
    )


def _introduce(process: subprocess.Popen[bytes], address: str) -> None:
    assert process.stdin is not None
    with suppress(BrokenPipeError):
        process.stdin.write(f"{address}\n".encode())
