"""Adds finished fits to an archive. Only the driver writes, and `status` last: that alone says what is done."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import zarr

from fitsweep.archive.chunks import FlatArray
from fitsweep.archive.reader import Archive, variable_path
from fitsweep.errors import FitsweepError
from fitsweep.sweep.batch import Batch

FLUSH_SECONDS = 1.0


@contextmanager
def writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FitsweepError(
            f"Cannot write to {path}: {error.strerror or error}. Whatever is stored there is kept."
        ) from error


class Writer:
    def __init__(self, archive: Archive) -> None:
        self._path, plan = archive.path, archive.plan
        root = zarr.open_group(archive.path, mode="r+", zarr_format=3, use_consolidated=False)
        order = sorted(plan.variables, key=lambda name: name == "status")
        self._arrays = {name: FlatArray(root[variable_path(name)], len(plan.shape)) for name in order}
        self._changed: dict[str, dict[int, np.ndarray]] = {name: {} for name in order}
        self._written: dict[str, dict[int, np.ndarray]] = {name: {} for name in order}
        self._flushed = time.monotonic()

    def add(self, batch: Batch | None) -> None:
        """Call with None to let time pass."""
        for name, array in self._arrays.items() if batch else ():
            assert batch is not None
            changed, written = self._changed[name], self._written[name]
            for chunk, place, rows in array.split(batch.fits):
                if chunk not in changed:
                    changed[chunk] = written[chunk] if chunk in written else array.load(chunk)
                changed[chunk][rows] = batch.values[name][place]
        if time.monotonic() - self._flushed > FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        with writing(self._path):
            for name, array in self._arrays.items():
                for chunk, rows in self._changed[name].items():
                    array.store(chunk, rows)
        self._written, self._changed = self._changed, {name: {} for name in self._arrays}
        self._flushed = time.monotonic()
