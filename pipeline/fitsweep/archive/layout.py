"""Lays out a new archive, with every fit pending."""

import datetime
import importlib.metadata
import platform
import uuid
from collections.abc import Mapping
from typing import Any

import zarr

from fitsweep.archive.arrays import put_coordinates
from fitsweep.archive.chunks import COMPRESSOR, chunk_shape
from fitsweep.archive.folders import Folder
from fitsweep.archive.root import FORMAT_VERSION, mark
from fitsweep.archive.tables import put_tables
from fitsweep.data.table import Table
from fitsweep.study.plan import VARIABLES, Plan
from fitsweep.version import __version__

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "dask", "distributed", "xarray", "zarr")


def lay_out(
    folder: Folder, plan: Plan, config: Mapping[str, Any], tables: Mapping[str, Table], created: str | None = None
) -> None:
    """The mark of fitsweep goes in first and the format version last, so an interrupted start is recognised."""
    mark(folder)
    root = folder.group("r+")
    put_tables(root, tables)
    for name in dict.fromkeys(VARIABLES[variable].group for variable in plan.variables):
        variables = [variable for variable in plan.variables if VARIABLES[variable].group == name]
        _lay_out_group(root.create_group(name) if name else root, plan, variables)
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    root.update_attributes(
        {
            "format_version": FORMAT_VERSION,
            "layout_id": uuid.uuid4().hex,
            "created": created or datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "versions": {"fitsweep": __version__, "python": platform.python_version(), **versions},
            "seed": config["seed"],
            "config": dict(config),
        }
    )


def _lay_out_group(group: zarr.Group, plan: Plan, variables: list[str]) -> None:
    inner = {dim: plan.inner[dim] for name in variables for dim in VARIABLES[name].dims}
    put_coordinates(group, {**plan.axes, "start": range(plan.starts), **inner})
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
            dimension_names=(*plan.dims, *variable.dims),
            attributes=dict(variable.attrs),
        )
