"""The users' tables inside an archive, after their headers were matched."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import zarr

from fitsweep.archive.arrays import Draft, get_array, put_array, put_coordinates
from fitsweep.archive.checksums import checksum, file_checksums, json_checksum
from fitsweep.archive.folders import Folder
from fitsweep.archive.root import group_attributes, group_file, metadata_key, write_root
from fitsweep.data.table import Table

TABLE_LIST = metadata_key("data")


def table_list_file(roles: Iterable[str]) -> dict[str, bytes]:
    return {TABLE_LIST: group_file({"tables": list(roles)})}


def stored_roles(folder: Folder) -> list[str] | None:
    """None if the list cannot be read."""
    roles = (group_attributes(folder, "data") or {}).get("tables")
    return roles if isinstance(roles, list) else None


def table_files(role: str, table: Table) -> dict[str, bytes]:
    draft = Draft()
    attributes = {"source": table.source, "columns": list(table.columns), "faults": dict(table.faults)}
    group = draft.root.create_group(role, attributes=attributes)
    put_coordinates(group, {"line": table.lines})
    for kind, is_numeric in (("number", True), ("text", False)):
        if names := [name for name in table.columns if table.is_numeric(name) == is_numeric]:
            put_coordinates(group, {f"{kind}_column": names})
            cells = np.column_stack([table.columns[name] for name in names])
            put_array(group, f"{kind}s", ("line", f"{kind}_column"), cells)
    return {f"data/{key}": content for key, content in draft.files().items()}


def table_checksum(table: Table) -> str:
    """Of its cells alone, so its file may move."""
    columns = {}
    for name, cells in sorted(table.columns.items()):
        if table.is_numeric(name):
            # Not every NaN has the same bits.
            columns[name] = checksum(np.where(np.isnan(cells), np.nan, cells).astype("<f8").tobytes())
        else:
            columns[name] = json_checksum(cells.tolist())
    return json_checksum(columns)


def replace_table(folder: Folder, attributes: Mapping[str, Any], role: str, table: Table | None) -> None:
    """It is off the list while it is rewritten, so an interruption leaves no half of a table.

    `attributes` become the root's.
    """
    others = [other for other in stored_roles(folder) or () if other != role]
    folder.write(table_list_file(others))
    folder.delete(f"data/{role}")
    files = {} if table is None else table_files(role, table)
    write_root(folder, with_table(attributes, role, table, files), files)
    if table is not None:
        folder.write(table_list_file([*others, role]))


def with_table(
    attributes: Mapping[str, Any], role: str, table: Table | None, files: Mapping[str, bytes]
) -> dict[str, Any]:
    """The root's attributes, with the checksums of this table in place of the old one's."""
    if "checksums" not in attributes:
        return dict(attributes)
    old = attributes["checksums"]
    kept = {key: value for key, value in old["files"].items() if not key.startswith(f"data/{role}/")}
    tables = {other: value for other, value in old["tables"].items() if other != role}
    if table is not None:
        tables[role] = [len(table), table_checksum(table)]
    return {**attributes, "checksums": {"files": kept | file_checksums(files), "tables": tables}}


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
