"""Makes a damaged archive whole: its layout is made again from its config, and lost fits become pending.

Each step leaves the archive no worse, so an interrupted repair is finished by the next.
"""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numcodecs import Zstd

from fitsweep.archive.analyses import drop_analysis
from fitsweep.archive.axis_names import stored_axes
from fitsweep.archive.checksums import file_checksums
from fitsweep.archive.chunks import FlatArray, open_array
from fitsweep.archive.damage import Damage, DamagedArchive, damaged_metadata
from fitsweep.archive.folders import METADATA, Folder
from fitsweep.archive.layout import draft_of
from fitsweep.archive.migration import migrate_tables, stored_settings
from fitsweep.archive.released_damage import child_nodes
from fitsweep.archive.root import (
    ANALYSES,
    ROOT_COPY,
    copied_attributes,
    has_own_group,
    metadata_key,
    root_attributes,
    write_root,
)
from fitsweep.archive.tables import (
    TABLE_LIST,
    get_tables,
    replace_table,
    stored_roles,
    table_checksum,
    table_files,
    table_list_file,
    with_table,
)
from fitsweep.archive.verification import content_damage, layout_damage
from fitsweep.data.table import Table
from fitsweep.errors import listing
from fitsweep.status import Status
from fitsweep.text import count_of

log = logging.getLogger(__name__)

BEYOND_REPAIR = "Restore that from a copy, or start afresh with --overwrite."


def repair(folder: Folder, tables: Mapping[str, Table]) -> None:
    """`tables` are those of the sweep that is being run. They replace stored ones only if their cells are the same."""
    if root_attributes(folder) is None:
        damage = [damaged_metadata(folder, "")]
        write_root(folder, surviving_attributes(folder))
        _tell(folder, damage, "It is restored from its copy.")
    if damage := layout_damage(folder, surviving_attributes(folder)):
        if in_tables := [one for one in damage if one.file.startswith("data/")]:
            _restore_tables(folder, in_tables, tables)
        if in_plan := [one for one in damage if one not in in_tables]:
            _restore_plan(folder, in_plan)
        _tell(folder, damage, "That is written again from the config and its data.")
    attributes = surviving_attributes(folder)
    damage = content_damage(folder, attributes)
    for name in ANALYSES:
        if in_analysis := [one for one in damage if one.analysis == name]:
            drop_analysis(folder, name)
            _tell(folder, in_analysis, f"The group {name} is dropped.")
    if in_chunks := [one for one in damage if one.fits]:
        _withdraw_fits(folder, in_chunks)
    if "checksums" in attributes and copied_attributes(folder) != attributes:
        write_root(folder, attributes)
        if in_copy := [one for one in damage if one.file == metadata_key(ROOT_COPY)]:
            _tell(folder, in_copy, "It is written again.")


def surviving_attributes(folder: Folder) -> dict[str, Any]:
    """Of the root, or else of its copy. Without either, nothing shows which sweep the fits belong to."""
    attributes = root_attributes(folder) or copied_attributes(folder)
    if attributes is None:
        advice = f"It alone said which sweep these fits belong to. {BEYOND_REPAIR}"
        raise DamagedArchive.of(folder.name, [damaged_metadata(folder, "")], advice)
    return attributes


def _tell(folder: Folder, damage: Sequence[Damage], remedy: str) -> None:
    log.warning(f"Repairing {folder.name}: {listing(damage, 5)}. {remedy}")


def _restore_tables(folder: Folder, damage: Sequence[Damage], tables: Mapping[str, Table]) -> None:
    checksums = surviving_attributes(folder).get("checksums")
    if any(one.file == TABLE_LIST for one in damage):
        folder.write(table_list_file(checksums["tables"] if checksums else child_nodes(folder, "data")))
    for role in stored_roles(folder) or ():
        own, table = [one for one in damage if one.file.startswith(f"data/{role}/")], tables.get(role)
        if own and role == "candidates":  # which change no fit
            drop_analysis(folder, "design")
            replace_table(folder, surviving_attributes(folder), role, table)
        elif own:
            table = None if table is None else _as_stored(folder, role, table, own, checksums)
            if table is None:
                advice = f"The {role} that are given cannot be shown to be those that were fitted. {BEYOND_REPAIR}"
                raise DamagedArchive.of(folder.name, own, advice)
            files = table_files(role, table)
            write_root(folder, with_table(surviving_attributes(folder), role, table, files), files)


def _as_stored(
    folder: Folder, role: str, table: Table, damage: Sequence[Damage], checksums: Mapping[str, Any] | None
) -> Table | None:
    """The given table, if it is the stored one. A tracked series may have gained rows since, which are left off."""
    if checksums:
        rows, expected = checksums["tables"][role]
        table = table.take(np.arange(min(rows, len(table))))
        return table if table_checksum(table) == expected else None
    # The first release kept no checksum, so the cells themselves have to have survived.
    lost = {one.file for one in damage}
    for key, content in table_files(role, table).items():
        array = key.split("/")[2]
        if key.endswith(METADATA) or array == "line" or (key in lost and array.endswith("_column")):
            continue
        stored = None if key in lost else folder.read(key)
        if not stored or Zstd().decode(stored) != Zstd().decode(content):
            return None
    return table


def _restore_plan(folder: Folder, damage: Sequence[Damage]) -> None:
    from fitsweep.study.kinds import make_study

    attributes = surviving_attributes(folder)
    tables = migrate_tables(get_tables(folder.group()), attributes["config"])
    plan = make_study(stored_settings(attributes["config"]), tables).plan
    draft = draft_of(plan, stored_axes(plan) if "checksums" in attributes else plan.axes)
    files, lost = draft.files(), {one.file for one in damage}
    arrays = {path: array for path, array in draft.root.members(max_depth=1) if hasattr(array, "shape")}
    surviving = {path: open_array(folder, path) for path in arrays if metadata_key(path) not in lost}
    if lost - files.keys() or any(
        array is None or array.shape != arrays[path].shape for path, array in surviving.items()
    ):
        raise DamagedArchive.of(folder.name, damage, f"This fitsweep would lay it out differently. {BEYOND_REPAIR}")
    # A coordinate is replaced whole, for its metadata says how its chunk is encoded.
    nodes = {path for path in arrays if any(key.startswith(f"{path}/") for key in lost)}
    files = {key: files[key] for key in files if key in lost or any(key.startswith(f"{path}/") for path in nodes)}
    if checksums := attributes.get("checksums"):
        attributes["checksums"] = {**checksums, "files": checksums["files"] | file_checksums(files)}
    write_root(folder, attributes, files)


def _withdraw_fits(folder: Folder, damage: Sequence[Damage]) -> None:
    """The status goes first, so that no fit is ever marked as done without its values."""
    array = open_array(folder, "status")
    assert array is not None
    status = FlatArray(array, array.ndim)
    lost, files, count = {one.file for one in damage}, {}, 0
    spans = {one.fits for one in damage}
    for chunk in range(status.chunk_count):
        span, key = status.span(chunk), status.key(chunk)
        if overlapping := [fits for fits in spans if fits.start < span.stop and span.start < fits.stop]:
            rows = np.full(len(span), Status.PENDING, np.int8) if key in lost else status.load(chunk).copy()
            count += len(span) if key in lost else int(np.count_nonzero(rows))
            for fits in overlapping:
                rows[max(fits.start - span.start, 0) : fits.stop - span.start] = Status.PENDING
            count -= int(np.count_nonzero(rows))
            files[key] = status.encode(chunk, rows)
    # An analysis knows its fits only by their number, and one that a time limit ended may come out otherwise.
    dropped = [name for name in ANALYSES if count and has_own_group(folder, name)]
    for name in dropped:
        drop_analysis(folder, name)
    folder.write(files)
    folder.delete(*(lost - files.keys()))
    remedy = f"{count_of(count, 'fit')} will be computed again." if count else "No finished fit is lost."
    if others := [name for name in dropped if name != "analysis"]:
        remedy += f" Dropped with them: {listing(others)}."
    _tell(folder, damage, remedy)
