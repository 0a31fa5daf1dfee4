"""Small, whole arrays in the form that xarray reads. They are made in memory, and their files then stored together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore

from fitsweep.archive.folders import METADATA


class Draft:
    """A zarr hierarchy in memory."""

    def __init__(self) -> None:
        self._buffers: dict[str, Any] = {}
        self.root = zarr.create_group(MemoryStore(self._buffers))

    def files(self) -> dict[str, bytes]:
        """All but the root's own metadata."""
        return {key: buffer.to_bytes() for key, buffer in self._buffers.items() if key != METADATA}


def put_array(
    group: zarr.Group,
    name: str,
    dims: Sequence[str],
    values: Any,
    attrs: Mapping[str, Any] | None = None,
    chunks: Sequence[int] | None = None,
) -> None:
    """Text is stored with variable length, the only form of it that zarr format 3 has settled."""
    values = np.asarray(values)
    is_text = values.dtype.kind in "OUT"
    fills = {"f": np.nan, "O": "", "U": "", "T": ""}
    array = group.create_array(
        name,
        shape=values.shape,
        dtype=str if is_text else values.dtype,
        chunks=tuple(max(size, 1) for size in chunks or values.shape),
        fill_value=fills.get(values.dtype.kind, 0),
        dimension_names=tuple(dims),
        attributes=dict(attrs or {}),
        config={"write_empty_chunks": True},
    )
    if values.size:
        array[...] = values.astype(object) if is_text else values


def put_coordinates(group: zarr.Group, coordinates: Mapping[str, Sequence[Any] | np.ndarray]) -> None:
    for name, labels in coordinates.items():
        put_array(group, name, (name,), np.array(labels, dtype=None if len(labels) else object))


def get_array(group: zarr.Group, name: str) -> np.ndarray:
    array = group[name]
    assert isinstance(array, zarr.Array)
    values = np.asarray(array[...]) if array.size else np.zeros(array.shape, array.dtype)
    return values.astype(object) if values.dtype.kind in "TU" else values
