"""Chunks that are runs of consecutive fits, so that a fit's number says where it is stored."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.codecs import BytesCodec, ZstdCodec
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore, StorePath

from fitsweep.archive.folders import Folder
from fitsweep.archive.root import metadata_key, read_file
from fitsweep.archive.store import FolderStore
from fitsweep.arrays import Indices
from fitsweep.study.plan import VARIABLES

MOST_FITS_PER_CHUNK = 1 << 15
MOST_BYTES_PER_CHUNK = 4 << 20
COMPRESSOR = ZstdCodec(level=1, checksum=True)
# Text has other codecs, and so may an array that some other program has rewritten. One-byte types have no endianness.
_CODECS_OF_NUMBERS = [(BytesCodec(endian="little"), COMPRESSOR), (BytesCodec(endian=None), COMPRESSOR)]


def chunk_shape(shape: tuple[int, ...], bytes_per_fit: int) -> tuple[int, ...]:
    """Whole along the last dimensions, partial along one, and 1 along those before it."""
    room, chunks = min(MOST_FITS_PER_CHUNK, MOST_BYTES_PER_CHUNK // max(bytes_per_fit, 1)), []
    for size in reversed(shape):
        chunks.append(max(1, min(size, room)))
        room //= max(size, 1)
    return tuple(reversed(chunks))


def variable_path(name: str) -> str:
    return f"{VARIABLES[name].group}/{name}".lstrip("/")


def open_array(folder: Folder, path: str) -> Any:
    """None if its metadata is missing or makes no sense."""
    content = read_file(folder, metadata_key(path))
    try:
        return zarr.Array.from_dict(StorePath(FolderStore(folder), path), json.loads(content)) if content else None
    except Exception:  # zarr has no one error for bad metadata
        return None


def read_alone(array: Any, key: str, content: bytes, selection: Any) -> np.ndarray | None:
    """From an array like this one, whose only chunk has this content. None if that does not decode."""
    try:
        return np.asarray(_in_memory(array, {key: cpu.Buffer.from_bytes(content)})[selection])
    except Exception:  # each codec has errors of its own
        return None


def _in_memory(array: Any, buffers: dict[str, Any]) -> Any:
    path = StorePath(MemoryStore(buffers), array.path)
    # Even a chunk of nothing but fill values is written, so that a missing one is known to be lost.
    return zarr.Array(zarr.AsyncArray(array.metadata, path, {"write_empty_chunks": True}))


class FlatArray:
    """A stored variable seen as one row per fit. Its first `rank` dimensions are the fit's.

    `read` keeps the last chunk, so that reading case after case loads each once; or every chunk, for a `snapshot`.
    """

    def __init__(self, array: Any, rank: int, snapshot: bool = False) -> None:
        self.array, self._shape, self.chunking = array, array.shape[:rank], array.chunks[:rank]
        self._axis = max((axis for axis in range(rank) if self.chunking[axis] < self._shape[axis]), default=0)
        self._rows, self._tail = self.chunking[self._axis], math.prod(self._shape[self._axis + 1 :])
        self._per_line = -(-self._shape[self._axis] // self._rows)
        self.chunk_count = self._per_line * math.prod(self._shape[: self._axis])
        self._snapshot, self._kept = snapshot, dict[int, np.ndarray]()

    def span(self, chunk: int) -> range:
        line, piece = divmod(chunk, self._per_line)
        length = self._shape[self._axis]
        first, stop = piece * self._rows, min((piece + 1) * self._rows, length)
        return range((line * length + first) * self._tail, (line * length + stop) * self._tail)

    def split(self, fits: Indices) -> Iterator[tuple[int, slice, Indices]]:
        """For each run of these fits within one chunk: the chunk, the run's place in `fits`, and its rows."""
        line, within = np.divmod(fits, self._shape[self._axis] * self._tail)
        chunks = line * self._per_line + within // (self._rows * self._tail)
        edges = [0, *(np.flatnonzero(np.diff(chunks)) + 1).tolist(), len(fits)] if len(fits) else []
        for first, stop in zip(edges, edges[1:]):  # noqa: RUF007
            chunk = int(chunks[first])
            yield chunk, slice(first, stop), fits[first:stop] - self.span(chunk).start

    def load(self, chunk: int) -> np.ndarray:
        return np.asarray(self.array[self._selection(chunk)]).reshape(self._shape_of_rows(chunk))

    def encode(self, chunk: int, rows: np.ndarray) -> bytes:
        """Numbers are encoded here, since zarr takes three times as long and that limits how many cores are fed."""
        if self.array.metadata.codecs in _CODECS_OF_NUMBERS:
            whole = np.full(math.prod(self.array.chunks), self.array.fill_value, self.array.dtype.newbyteorder("<"))
            whole[: rows.size] = rows.ravel()
            return bytes(Zstd(COMPRESSOR.level, COMPRESSOR.checksum).encode(whole))
        buffers: dict[str, Any] = {}
        _in_memory(self.array, buffers)[self._selection(chunk)] = rows.reshape(-1, *self.array.shape[self._axis + 1 :])
        return bytes(buffers[self.key(chunk)].to_bytes())

    def decode(self, chunk: int, content: bytes) -> np.ndarray | None:
        """The chunk's rows, or None if the content is not that of a chunk of this array."""
        shape = self._shape_of_rows(chunk)
        if self.array.metadata.codecs not in _CODECS_OF_NUMBERS:
            values = read_alone(self.array, self.key(chunk), content, self._selection(chunk))
            return None if values is None else values.reshape(shape)
        try:
            whole = np.frombuffer(Zstd().decode(content), self.array.dtype.newbyteorder("<"))
        except (RuntimeError, ValueError, MemoryError, OverflowError, SystemError):
            return None
        return whole[: math.prod(shape)].reshape(shape) if whole.size == math.prod(self.array.chunks) else None

    def read(self, fits: Indices) -> np.ndarray:
        values = np.empty((len(fits), *self.array.shape[len(self._shape) :]), self.array.dtype)
        for chunk, place, rows in self.split(fits):
            if chunk not in self._kept:
                if not self._snapshot:
                    self._kept.clear()
                self._kept[chunk] = self.load(chunk)
            values[place] = self._kept[chunk][rows]
        return values

    def key(self, chunk: int) -> str:
        """The chunk's file, within the archive."""
        *before, rows = self._selection(chunk)
        position = (*before, rows.start // self._rows, *[0] * (self.array.ndim - self._axis - 1))
        return f"{self.array.path}/{self.array.metadata.encode_chunk_key(position)}"

    def _shape_of_rows(self, chunk: int) -> tuple[int, ...]:
        return (len(self.span(chunk)), *self.array.shape[len(self._shape) :])

    def _selection(self, chunk: int) -> tuple[Any, ...]:
        line, piece = divmod(chunk, self._per_line)
        before = map(int, np.unravel_index(line, self._shape[: self._axis])) if self._axis else ()
        return (*before, slice(piece * self._rows, (piece + 1) * self._rows))
