"""Reads an archive's files to find those that are damaged. Nothing here changes one."""

from collections.abc import Mapping
from typing import Any

from fitsweep.archive import released_damage
from fitsweep.archive.chunk_damage import chunk_damage
from fitsweep.archive.damage import Damage, checksum_damage, damaged_metadata
from fitsweep.archive.folders import Folder
from fitsweep.archive.root import (
    ANALYSES,
    RECORD,
    ROOT_COPY,
    copied_attributes,
    group_attributes,
    has_own_group,
    metadata_key,
    root_attributes,
)
from fitsweep.archive.tables import stored_roles


def find_damage(folder: Folder) -> list[Damage]:
    """Every damaged file of a laid-out archive."""
    attributes = root_attributes(folder)
    damage = [] if attributes else [damaged_metadata(folder, "")]
    attributes = attributes or copied_attributes(folder) or {}
    damage += layout_damage(folder, attributes)
    return damage + content_damage(folder, attributes, {one.file for one in damage})


def layout_damage(folder: Folder, attributes: Mapping[str, Any]) -> list[Damage]:
    """In the arrays' metadata, the coordinates and the tables."""
    if "checksums" not in attributes:
        return released_damage.layout_damage(folder, attributes)
    files, tables = attributes["checksums"]["files"], attributes["checksums"]["tables"]
    roles, damage = stored_roles(folder), []
    # Only the candidates are ever taken off the list, while they are replaced.
    if roles is None or not tables.keys() - {"candidates"} <= set(roles) <= tables.keys():
        damage.append(damaged_metadata(folder, "data"))
    elif "candidates" not in roles:
        files = {key: value for key, value in files.items() if not key.startswith("data/candidates/")}
    return damage + checksum_damage(folder, files)


def content_damage(folder: Folder, attributes: Mapping[str, Any], known: set[str] | None = None) -> list[Damage]:
    """In the fits, the stored analyses and the copy of the root. `known` are files that are known to be damaged."""
    # The analyses come first: one that saw every fit shows that no chunk of the status was still to be written.
    bases = [(group_attributes(folder, name) or {}).get("basis") for name in ANALYSES]
    layout = attributes.get("layout_id")
    counts = [basis.get("done") for basis in bases if isinstance(basis, dict) and basis.get("layout_id") == layout]
    damage = chunk_damage(folder, known or set(), "checksums" in attributes, counts)
    for name in ANALYSES:
        damage += _analysis_damage(folder, name)
    if "checksums" in attributes and copied_attributes(folder) is None:
        damage.append(damaged_metadata(folder, ROOT_COPY))
    return damage


def record_damage(folder: Folder) -> list[Damage]:
    """In the note on the last driver, which nothing needs and which each run replaces."""
    is_damaged = folder.exists(metadata_key(RECORD)) and group_attributes(folder, RECORD) is None
    return [damaged_metadata(folder, RECORD)] if is_damaged else []


def _analysis_damage(folder: Folder, name: str) -> list[Damage]:
    attributes = group_attributes(folder, name)
    if attributes is None:
        damage = [damaged_metadata(folder, name)] if has_own_group(folder, name) else []
    elif not attributes.get("basis"):  # it is being written or dropped
        damage = []
    elif isinstance(checksums := attributes.get("checksums"), dict):
        damage = checksum_damage(folder, {f"{name}/{key}": value for key, value in checksums.items()})
    else:
        damage = released_damage.analysis_damage(folder, name)
    # Another process may have replaced it meanwhile.
    return damage if damage and group_attributes(folder, name) == attributes else []
