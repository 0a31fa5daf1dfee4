"""What a driver keeps on a worker for the length of a run, and the tasks that use it."""

import functools
import os
import pickle
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import Worker

from fitsweep.execution.batch_thread import BatchThread, Report
from fitsweep.execution.processes import SUPERVISED
from fitsweep.execution.serialise import deserialise
from fitsweep.study.base import Study
from fitsweep.study.stages import Work

# After this long without a task, a driver is taken to have been killed. If it was not, it sends its study again.
ABANDONED_SECONDS = 3600.0


class NotResident(Exception):
    """The worker does not have the study, as after a restart at the same address."""


class Residence:
    def __init__(self, serialised: bytes) -> None:
        self._serialised, self._building = serialised, threading.Lock()
        self.shifts: dict[str, BatchThread] = {}
        self.used = time.monotonic()

    @property
    def study(self) -> Study:
        with self._building:
            return self._study

    def build(self) -> None:
        """While the driver is still drawing starts. An error comes again when a task asks for the study."""
        with suppress(Exception):
            _ = self.study

    @functools.cached_property
    def _study(self) -> Study:
        return deserialise(self._serialised)


_residences: dict[str, Residence] = {}


def move_in(name: str, serialised: bytes) -> None:
    for other, residence in list(_residences.items()):
        if time.monotonic() - residence.used > ABANDONED_SECONDS:
            move_out(other)
    threading.Thread(target=_residences.setdefault(name, Residence(serialised)).build).start()


def move_out(name: str) -> None:
    if residence := _residences.pop(name, None):
        for shift in list(residence.shifts.values()):
            shift.stop()


def restart_if_replaceable(dask_worker: Worker) -> bool:
    if is_replaceable := bool(dask_worker.nanny or os.environ.get(SUPERVISED)):
        dask_worker.loop.call_later(0.1, os._exit, 1)
    return is_replaceable


def perform(call: bytes) -> bytes:
    """Plain bytes go in and out, since dask spends time on each array that it finds in a message."""
    name, task, arguments = pickle.loads(call)
    if (residence := _residences.get(name)) is None:
        raise NotResident
    residence.used = time.monotonic()
    return pickle.dumps(task(residence, *arguments))


def call_with_study(residence: Residence, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(residence.study, *arguments)


def begin_batch(residence: Residence, shift: str, work: Work, quarantine: bool, seconds: float) -> Report:
    residence.shifts[shift] = BatchThread(residence.study, work, quarantine)
    return continue_batch(residence, shift, seconds)


def continue_batch(residence: Residence, shift: str, seconds: float) -> Report:
    if shift not in residence.shifts:
        raise NotResident
    report = residence.shifts[shift].report(seconds)
    if not report.held:
        del residence.shifts[shift]
    return report
