"""Fits whose worker died run again in a child process, one at a time, which shows exactly which of them is at fault."""

import math
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Generator
from contextlib import suppress
from typing import IO, Any

from fitsweep.errors import FitsweepError
from fitsweep.execution.processes import launch, leave_with_parent
from fitsweep.execution.serialise import deserialise, serialise
from fitsweep.status import Status
from fitsweep.study.base import Study
from fitsweep.study.batch import Result, fit_each
from fitsweep.study.stages import Work

# Once may be chance, as when a job is cancelled.
DEATHS_TO_BLAME = 2
MOST_FAILED_LAUNCHES = 5
OVERRUN_SECONDS = 5.0

_READY, _DIED = "ready", "died"


def time_limit(study: Study) -> float:
    """Estimators keep their own max_seconds. This is when a fit that fails to is stopped from outside."""
    longest = max(sum(stage.max_seconds or math.inf for stage in chain) for chain in study.methods.chains.values())
    return 2 * longest + OVERRUN_SECONDS


class IsolatedFits:
    def __init__(self, study: Study, work: Work) -> None:
        self._study, self._work, self._is_stopped = study, work, False
        self._child: subprocess.Popen[bytes] | None = None

    def results(self) -> Generator[Result | None, None, None]:
        work, deaths, failed_launches = self._work, 0, 0
        while len(work) and not self._is_stopped:
            messages, limit = self._launch(work), math.inf
            try:
                if messages.get() == _DIED:
                    if (failed_launches := failed_launches + 1) == MOST_FAILED_LAUNCHES:
                        raise FitsweepError("A worker cannot start a process to repeat fits in. See the worker's log.")
                    continue
                while len(work) and (message := messages.get(timeout=None if math.isinf(limit) else limit)) != _DIED:
                    if isinstance(message, Exception):
                        raise message
                    limit = time_limit(self._study)
                    if message is not None:
                        work, deaths, failed_launches = work[1:], 0, 0
                        yield message
                verdict = Status.CRASHED if (deaths := deaths + 1) == DEATHS_TO_BLAME else None
            except queue.Empty:
                verdict = Status.TIME_LIMIT
            finally:
                self._end_child()
            if verdict and len(work) and not self._is_stopped:
                work, deaths = work[1:], 0
                yield verdict

    def stop(self) -> None:
        self._is_stopped = True
        self._end_child()

    def _launch(self, work: Work) -> queue.SimpleQueue[Any]:
        child = self._child = launch(__name__, stdout=subprocess.PIPE)
        messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_listen, args=(child.stdout, messages), daemon=True).start()
        assert child.stdin is not None
        with suppress(OSError, ValueError):
            _send((serialise(self._study), work), child.stdin)
        return messages

    def _end_child(self) -> None:
        if child := self._child:
            child.kill()
            child.wait()
            with suppress(OSError):
                assert child.stdin is not None
                child.stdin.close()


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _listen(pipe: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    try:
        with pipe, suppress(EOFError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(pipe))
    finally:
        messages.put(_DIED)


def _serve() -> None:
    # Whatever a fit prints goes to the log, and not into the pipe.
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    serialised, work = pickle.load(sys.stdin.buffer)
    leave_with_parent()
    study = deserialise(serialised)
    _send(_READY, pipe)
    try:
        for result in fit_each(study, work):
            _send(result, pipe)
    except Exception as error:
        _send(error, pipe)


if __name__ == "__main__":
    _serve()
    os._exit(0)
