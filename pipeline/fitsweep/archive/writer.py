"""Adds finished fits to an archive. Only the driver writes, and `status` last: that alone says what is done."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import zarr

from fitsweep.archive.chunks import FlatArray
from fitsweep.archive.lock import Lock
from fitsweep.archive.reader import Archive, variable_path
from fitsweep.study.batch import Batch

FLUSH_SECONDS = 1.0
MOST_BYTES_HELD = 128 << 20


class Writer:
    def __init__(self, archive: Archive, lock: Lock) -> None:
        self._archive = archive
        self._lock = lock
        plan = archive.plan
        order = sorted(plan.variables, key=lambda name: name == "status")
        # Even a chunk of nothing but fill values is written, so that a missing one is known to be lost.
        with archive.folder.writing(), zarr.config.set({"array.write_empty_chunks": True}):
            root = archive.folder.group("r+")
            self._arrays = {name: FlatArray(root[variable_path(name)], len(plan.shape)) for name in order}
        self._changed: dict[tuple[str, int], np.ndarray] = {}
        self._written: dict[tuple[str, int], np.ndarray] = {}
        self._flushed = time.monotonic()
        self._bytes_held = 0

    def add(self, batch: Batch | None, slack: float = 0.0) -> None:
        """Call with None to let time pass. The variables that a batch lacks keep their values.

        `slack` is how many seconds longer than usual fits may wait to be written.
        """
        if batch:
            runs = {group: list(array.split(batch.fits)) for group, array in self._by_chunking().items()}
            for name, values in batch.values.items():
                for chunk, place, rows in runs[self._arrays[name].chunking]:
                    self._chunk(name, chunk)[rows] = values[place]
        if time.monotonic() - self._flushed > FLUSH_SECONDS + slack or self._bytes_held > MOST_BYTES_HELD:
            self.flush()

    def flush(self) -> None:
        self._flushed = time.monotonic()
        if not self._changed:
            return
        with self._archive.folder.writing(), ThreadPoolExecutor(8) as pool:
            for is_status in (False, True):
                self._lock.require_held()
                list(pool.map(self._store, [key for key in self._changed if (key[0] == "status") == is_status]))
        self._written, self._changed = self._changed, {}
        self._bytes_held = 0

    def _by_chunking(self) -> dict[tuple[int, ...], FlatArray]:
        return {array.chunking: array for array in self._arrays.values()}

    def _chunk(self, name: str, chunk: int) -> np.ndarray:
        if (key := (name, chunk)) not in self._changed:
            self._changed[key] = self._written.pop(key) if key in self._written else self._load(name, chunk)
            self._bytes_held += self._changed[key].nbytes
        return self._changed[key]

    def _load(self, name: str, chunk: int) -> np.ndarray:
        with self._archive.reading():
            return self._arrays[name].load(chunk)

    def _store(self, key: tuple[str, int]) -> None:
        self._arrays[key[0]].store(key[1], self._changed[key], self._archive.folder)
