"""Adds finished fits to an archive. Only the driver writes, and `status` last: that alone says what is done.

The values are on the disk before the status is written, so a power cut leaves no finished fit without them.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from fitsweep.archive.chunks import FlatArray
from fitsweep.archive.lock import Lock
from fitsweep.archive.reader import Archive
from fitsweep.status import Status
from fitsweep.study.batch import Batch

# With the longest batch, this leaves half a second for the write itself within the five that are promised.
FLUSH_SECONDS = 0.5
MOST_BYTES_HELD = 128 << 20


class Writer:
    def __init__(self, archive: Archive, lock: Lock) -> None:
        self._archive = archive
        self._lock = lock
        with archive.reading():
            self._arrays = {name: archive.variable(name) for name in archive.plan.variables}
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
            for name, values in _consistent(batch).items():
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
                keys = [key for key, rows in self._changed.items() if (key[0] == "status") == is_status and rows.size]
                files = dict(pool.map(self._file, keys))
                self._lock.require_held()
                self._archive.folder.write(files)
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
            if name != "status":
                span = self._arrays[name].span(chunk)
                self._archive.require_stored(name, np.arange(span.start, span.stop))
            return self._arrays[name].load(chunk)

    def _file(self, key: tuple[str, int]) -> tuple[str, bytes]:
        array, chunk = self._arrays[key[0]], key[1]
        return array.key(chunk), array.encode(chunk, self._changed[key])


def _consistent(batch: Batch) -> dict[str, np.ndarray]:
    """A converged fit without a loss would be taken for a damaged chunk, so none is ever stored."""
    values = dict(batch.values)
    if "loss" in values:
        lacks_loss = (values["status"] == Status.CONVERGED) & np.isnan(values["loss"])
        values["status"] = np.where(lacks_loss, Status.NON_FINITE.value, values["status"])
    return values
