"""Lays out a new archive, with every fit pending."""

import datetime
import importlib.metadata
import platform
import uuid
from collections.abc import Mapping
from typing import Any

import zarr

from fitsweep.archive.arrays import Draft, put_coordinates
from fitsweep.archive.axis_names import stored_axes
from fitsweep.archive.checksums import file_checksums
from fitsweep.archive.chunks import COMPRESSOR, FlatArray, chunk_shape
from fitsweep.archive.folders import Folder
from fitsweep.archive.root import CREATOR, FORMAT_VERSION, mark, write_root
from fitsweep.archive.tables import table_checksum, table_files, table_list_file
from fitsweep.data.table import Table
from fitsweep.study.plan import VARIABLES, Label, Plan
from fitsweep.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "dask", "distributed", "xarray", "zarr")


def lay_out(
    folder: Folder, plan: Plan, config: Mapping[str, Any], tables: Mapping[str, Table], created: str | None = None
) -> None:
    """The mark of fitsweep goes in first and the format version last, so an interrupted start is recognised."""
    mark(folder)
    draft = draft_of(plan, stored_axes(plan))
    files = draft.files()
    for role, table in tables.items():
        files |= table_files(role, table)
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    attributes = {
        "creator": CREATOR,
        "format_version": FORMAT_VERSION,
        "layout_id": uuid.uuid4().hex,
        "created": created or datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": {"fitsweep": __version__, "python": platform.python_version(), **versions},
        "seed": config["seed"],
        "config": dict(config),
        "checksums": {
            "files": file_checksums(files),
            "tables": {role: [len(table), table_checksum(table)] for role, table in tables.items()},
        },
    }
    # Every chunk of the status is there from the first, so that a missing one is known to be lost.
    status = FlatArray(draft.root["status"], len(plan.shape))
    pending = status.encode(0, plan.blank("status", 1))
    files |= dict.fromkeys(map(status.key, range(status.chunk_count)), pending)
    write_root(folder, attributes, files | table_list_file(tables))


def draft_of(plan: Plan, axes: Mapping[str, tuple[Label, ...]]) -> Draft:
    """The plan's coordinates, and its variables without any fit. `axes` are by the names that they are stored under."""
    draft = Draft()
    for name in dict.fromkeys(VARIABLES[variable].group for variable in plan.variables):
        variables = [variable for variable in plan.variables if VARIABLES[variable].group == name]
        group = draft.root.create_group(name) if name else draft.root
        inner = {dim: plan.inner[dim] for variable in variables for dim in VARIABLES[variable].dims}
        put_coordinates(group, {**axes, "start": range(plan.starts), **inner})
        _put_variables(group, plan, variables, (*axes, "start"))
    return draft


def _put_variables(group: zarr.Group, plan: Plan, variables: list[str], dims: tuple[str, ...]) -> None:
    chunks = chunk_shape(plan.shape, max(plan.blank(name, 1).nbytes for name in variables))
    for name in variables:
        variable, inner_shape = VARIABLES[name], plan.inner_shape(name)
        group.create_array(
            name,
            shape=(*plan.shape, *inner_shape),
            chunks=(*chunks, *(max(size, 1) for size in inner_shape)),
            dtype=variable.dtype,
            fill_value=variable.fill,
            compressors=COMPRESSOR,
            dimension_names=(*dims, *variable.dims),
            attributes=dict(variable.attrs),
        )
