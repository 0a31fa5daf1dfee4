"""Fits whose worker died run again in a child process, one at a time, which shows exactly which of them is at fault.

dask can only say which task was running when a worker died, and finds out by letting it kill more workers.
"""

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
from fitsweep.execution.processes import begin_as_child, launch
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
    longest = max(sum(method.max_seconds or math.inf for method in chain) for chain in study.methods.chains.values())
    return 2 * longest + OVERRUN_SECONDS


class IsolatedFits:
    def __init__(self, study: Study, work: Work) -> None:
        self._study = study
        self._work = work
        self._is_stopped = False
        # Since the last fit ended.
        self._deaths = self._failed_launches = 0
        self._child: subprocess.Popen[bytes] | None = None

    def results(self) -> Generator[Result | None, None, None]:
        while len(self._work) and not self._is_stopped:
            try:
                failure = yield from self._results_of_one_child()
            finally:
                self._end_child()
            if failure and not self._is_stopped:
                self._advance()
                yield failure

    def _results_of_one_child(self) -> Generator[Result, None, Status | None]:
        """Returns the status of the fit at which the child stopped, if that fit is to blame."""
        messages = self._launch(self._work)
        if messages.get() == _DIED:
            self._failed_launches += 1
            if self._failed_launches == MOST_FAILED_LAUNCHES:
                raise FitsweepError("A worker cannot start a process to repeat fits in. See the worker's log.")
            return None
        limit = time_limit(self._study)
        timeout = None  # while the first case is set up
        while len(self._work):
            try:
                message = messages.get(timeout=timeout)
            except queue.Empty:
                return Status.TIME_LIMIT
            if message == _DIED:
                self._deaths += 1
                return Status.CRASHED if self._deaths == DEATHS_TO_BLAME else None
            if isinstance(message, Exception):
                raise message
            timeout = None if math.isinf(limit) else limit
            if message is not None:
                self._advance()
                yield message
        return None

    def _advance(self) -> None:
        self._work = self._work[1:]
        self._deaths = self._failed_launches = 0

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
    begin_as_child()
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
