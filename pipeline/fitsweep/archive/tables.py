"""The users' tables inside an archive, after their headers were matched."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import zarr

from fitsweep.archive.arrays import get_array, put_array, put_coordinates
from fitsweep.data.table import Table


def put_tables(root: zarr.Group, tables: Mapping[str, Table]) -> None:
    data = root.create_group("data", attributes={"tables": list(tables)})
    for role, table in tables.items():
        _put_table(data, role, table)


def replace_table(root: zarr.Group, role: str, table: Table | None) -> None:
    """It is taken off the list while it is rewritten, so an interruption leaves no half of a table."""
    data: Any = root["data"]
    others = data.attrs["tables"] = [other for other in data.attrs["tables"] if other != role]
    if table is not None:
        _put_table(data, role, table)
        data.attrs["tables"] = [*others, role]


def _put_table(data: zarr.Group, role: str, table: Table) -> None:
    attributes = {"source": table.source, "columns": list(table.columns), "faults": dict(table.faults)}
    group = data.create_group(role, attributes=attributes, overwrite=True)
    put_coordinates(group, {"line": table.lines})
    for kind, is_numeric in (("number", True), ("text", False)):
        if names := [name for name in table.columns if table.is_numeric(name) == is_numeric]:
            put_coordinates(group, {f"{kind}_column": names})
            cells = np.column_stack([table.columns[name] for name in names])
            put_array(group, f"{kind}s", ("line", f"{kind}_column"), cells)


def get_tables(root: zarr.Group) -> dict[str, Table]:
    tables = {}
    for role in root["data"].attrs["tables"]:  # type: ignore[union-attr]
        group = root[f"data/{role}"]
        assert isinstance(group, zarr.Group)
        attributes: dict = group.attrs.asdict()
        cells: dict[str, np.ndarray] = {}
        for kind in ("number", "text"):
            if f"{kind}s" in group:
                cells |= dict(zip(get_array(group, f"{kind}_column"), get_array(group, f"{kind}s").T.copy()))
        faults = {name: (line, message) for name, (line, message) in attributes["faults"].items()}
        columns = {name: cells[name] for name in attributes["columns"]}
        tables[str(role)] = Table(attributes["source"], columns, get_array(group, "line"), faults)
    return tables
