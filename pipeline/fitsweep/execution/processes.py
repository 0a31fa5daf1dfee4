"""Worker processes on this machine, each replaced when it dies.

They are plain subprocesses rather than dask's nannies. A nanny's worker starts to import only once the scheduler is up,
which makes a small run a second or so longer. It also runs the user's script again, so that every script would need
`if __name__ == "__main__"`.
"""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self

from fitsweep.startup import tolerate_any_encoding

if TYPE_CHECKING:
    from distributed import Worker

LOOPBACK = "127.0.0.1"
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# The exit status of a worker that never reached its scheduler. Another would fare no better.
CANNOT_START = 75
# In the environment of a worker that will be replaced if it exits.
SUPERVISED = "FITSWEEP_SUPERVISED"
LATE_SECONDS = 1.0


def launch(module: str, stdout: int | None = None, **environment: str) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=stdout,
        env={**os.environ, **ONE_THREAD, "PYTHONPATH": _import_path(), **environment},
        # Ctrl-C is left to the driver: by the first on Unix, and by the second on Windows.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _import_path() -> str:
    """A child imports from where this process does, and in the same order, so that both run the same Python model."""
    own = [os.path.abspath(entry) for entry in sys.path if isinstance(entry, str)]
    inherited = [os.path.abspath(entry) for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry]
    # What was put into PYTHONPATH after this process began is meant for its children.
    return os.pathsep.join([entry for entry in inherited if entry not in own] + own)


def begin_as_child() -> None:
    """In a launched process that has read its input: end when that is closed, which happens however the parent ends."""
    # On Windows, loading SciPy's libraries waits for as long as another thread is reading standard input.
    from_parent = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def follow() -> None:
        while os.read(from_parent, 4096):
            pass
        os._exit(0)

    threading.Thread(target=follow, daemon=True).start()
    tolerate_any_encoding()
    if sys.platform == "win32":
        import msvcrt

        # A process that crashes must end, and not wait for somebody to close a dialog.
        msvcrt.SetErrorMode(msvcrt.SEM_FAILCRITICALERRORS | msvcrt.SEM_NOGPFAULTERRORBOX)


def exit_if_replaceable(dask_worker: "Worker") -> bool:
    """On a worker: end its process in a moment, if a nanny or a `WorkerProcesses` will start another."""
    is_replaceable = bool(dask_worker.nanny or os.environ.get(SUPERVISED))
    if is_replaceable:
        dask_worker.loop.call_later(0.1, os._exit, 1)
    return is_replaceable


class WorkerProcesses:
    """They start at once, and wait to be told where their scheduler is. The last `late` ones start a moment after."""

    def __init__(self, count: int, late: int = 0) -> None:
        self._count = count
        self._processes = [self._launch() for _ in range(count - late)]
        self._closing = threading.Event()
        self._supervisor = threading.Thread(target=self._supervise, daemon=True)
        self._settings: Mapping[str, Any] = {}

    @property
    def have_given_up(self) -> bool:
        return all(process.poll() == CANNOT_START for process in self._processes)

    def join_cluster(self, settings: Mapping[str, Any]) -> None:
        """`settings` are those of `local_worker.serve`."""
        self._settings = settings
        for process in self._processes:
            self._send_settings(process)
        self._supervisor.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        if self._supervisor.is_alive():
            self._supervisor.join()
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.communicate()

    def _supervise(self) -> None:
        joined = time.monotonic()
        while not self._closing.wait(0.1):
            if len(self._processes) < self._count and time.monotonic() - joined > LATE_SECONDS:
                self._processes.append(self._launch())
                self._send_settings(self._processes[-1])
            for slot, process in enumerate(self._processes):
                if process.poll() not in (None, CANNOT_START):
                    process.communicate()
                    self._processes[slot] = self._launch()
                    self._send_settings(self._processes[slot])

    def _launch(self) -> subprocess.Popen[bytes]:
        return launch("fitsweep.execution.local_worker", None, **{SUPERVISED: "1"})

    def _send_settings(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin is not None
        # The process may have died. Windows calls a broken pipe an invalid argument.
        with suppress(OSError):
            process.stdin.write(f"{json.dumps(self._settings)}\n".encode())
            process.stdin.flush()
