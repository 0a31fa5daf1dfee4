"""What a worker keeps for the length of a run, and the functions that the driver calls on it."""

import functools
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import get_worker

from fitsweep.execution.batch_thread import BatchThread, Report
from fitsweep.execution.serialise import deserialise
from fitsweep.study.base import Study
from fitsweep.study.stages import Work


class NotCached(Exception):
    """The worker lacks the study or the batch, as after a restart at the same address."""


class WorkerCache:
    def __init__(self, serialised_study: bytes) -> None:
        self._serialised_study = serialised_study
        self._building = threading.Lock()
        self.batches: dict[str, BatchThread] = {}
        threading.Thread(target=self._build_early).start()

    @property
    def study(self) -> Study:
        with self._building:
            return self._study

    def close(self) -> None:
        for batch in list(self.batches.values()):
            batch.stop()

    def _build_early(self) -> None:
        """While the driver is still drawing starts. An error comes again when a task asks for the study."""
        with suppress(Exception):
            _ = self.study

    @functools.cached_property
    def _study(self) -> Study:
        return deserialise(self._serialised_study)


def call_with_cache(call: bytes) -> bytes:
    """Every dask task of a run. Plain bytes go in and out, since dask spends time on each array in a message."""
    run, function, arguments = pickle.loads(call)
    cache = getattr(get_worker().plugins.get(run), "cache", None)
    if cache is None:
        raise NotCached
    return pickle.dumps(function(cache, *arguments))


def call_with_study(cache: WorkerCache, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(cache.study, *arguments)


def begin_batch(cache: WorkerCache, batch_id: str, work: Work, isolate: bool, seconds: float) -> Report:
    cache.batches[batch_id] = BatchThread(cache.study, work, isolate)
    return continue_batch(cache, batch_id, seconds)


def continue_batch(cache: WorkerCache, batch_id: str, seconds: float) -> Report:
    if batch_id not in cache.batches:
        raise NotCached
    report = cache.batches[batch_id].report(seconds)
    if not report.held:
        del cache.batches[batch_id]
    return report
