"""Finds damage in what the first release wrote, which has no list of checksums.

A file has to be there if the others call for it, and has to decode. That release left out any small chunk that held
only fill values, so a missing one is damage only where fill values make no sense.
"""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fitsweep.archive.chunks import open_array, read_alone, variable_path
from fitsweep.archive.damage import Damage, Fault, damaged_metadata, fault_of, read_files
from fitsweep.archive.folders import METADATA, Folder, is_unfinished
from fitsweep.archive.root import group_attributes
from fitsweep.archive.tables import stored_roles
from fitsweep.errors import InputError
from fitsweep.study.plan import VARIABLES

_COUNTED_FROM_ZERO = ("start", "replicate", "window", "iteration")
_JSON_FIELDS = {
    "loss": "loss",
    "estimate": "estimates",
    "standard_error": "standard_errors",
    "verdict": "identifiability",
}


def layout_damage(folder: Folder, attributes: Mapping[str, Any]) -> list[Damage]:
    damage, coordinates, stored = [], set(), {"data"}
    for name, variable in VARIABLES.items():
        path = variable_path(name)
        if variable.is_optional and not folder.exists(variable.group or name):
            continue
        if not variable.is_optional:
            stored.add(path)
        if (array := open_array(folder, path)) is None:
            damage.append(damaged_metadata(folder, path))
        else:
            coordinates |= {f"{variable.group}/{dim}".lstrip("/") for dim in array.metadata.dimension_names or ()}
    if folder.exists("trace") and group_attributes(folder, "trace") is None:
        damage.append(damaged_metadata(folder, "trace"))
    values = attributes.get("config", {}).get("sweep", {}).get("values", {})
    _require_separate(folder, {path for path in coordinates | stored if "/" not in path})
    for path in sorted(coordinates):
        name = path.rpartition("/")[2]
        damage += _array_damage(folder, path, may_be_zero=name in _COUNTED_FROM_ZERO or values.get(name) == [0])
    return damage + list(_table_damage(folder))


def _require_separate(folder: Folder, paths: set[str]) -> None:
    """That release stored the axes K and k under those names, which most laptops take for one."""
    for pair in itertools.combinations(sorted(paths), 2):
        is_alike = pair[0].casefold() == pair[1].casefold()
        if is_alike and all(map(folder.exists, pair)) and not set(pair) <= set(folder.children()):
            raise InputError(
                f"this file system has merged the archive's folders {' and '.join(pair)}, whose names differ only by "
                "case. Read it where it was made, or run its sweep afresh with --overwrite.",
                place=folder.name,
            )


def _table_damage(folder: Folder) -> Iterator[Damage]:
    roles = stored_roles(folder)
    if roles is None:
        yield damaged_metadata(folder, "data")
    for role in child_nodes(folder, "data") if roles is None else roles:
        group = f"data/{role}"
        if group_attributes(folder, group) is None:
            yield damaged_metadata(folder, group)
        yield from _array_damage(folder, f"{group}/line", may_be_zero=True)
        for kind in ("number", "text"):
            pair = (f"{group}/{kind}s", f"{group}/{kind}_column")
            if any(map(folder.exists, pair)):
                yield from itertools.chain(*(_array_damage(folder, path) for path in pair))


def analysis_damage(folder: Folder, name: str) -> list[Damage]:
    damage = []
    for child in dict.fromkeys(("json", *child_nodes(folder, name))):
        path = f"{name}/{child}"
        array = open_array(folder, path)
        is_coordinate = array is not None and array.metadata.dimension_names == (child,)
        # Profiles and designs may be stored for only some of the cases.
        is_findings = child == "json" and (name == "analysis" or array is None or array.nchunks == 1)
        found = _array_damage(folder, path, may_be_zero=True)
        damage += [one for one in found if one.fault != Fault.MISSING or is_coordinate or is_findings or array is None]
    return damage or (_missing_summaries(folder) if name == "analysis" else [])


def _missing_summaries(folder: Folder) -> list[Damage]:
    """The other arrays of an analysis repeat its JSON, which so shows whether a missing chunk held anything."""
    damage, cases = [], None
    for name in (*_JSON_FIELDS, "minimum"):
        array = open_array(folder, f"analysis/{name}")
        if array is not None and (missing := _array_damage(folder, f"analysis/{name}")):
            cases = cases or [json.loads(text) for text in np.ravel(open_array(folder, "analysis/json")[...])]
            rows = np.asarray(array[...]).reshape(len(cases), -1).tolist()
            if not all(_agrees(name, row, case) for row, case in zip(rows, cases)):
                damage += missing
    return damage


def _agrees(name: str, row: list[Any], case: Mapping[str, Any]) -> bool:
    if name == "minimum":  # whose fill value is the rank of the best
        return bool(row.count(0) == (case["minima"] or [{"starts": 0}])[0]["starts"])
    stated = case.get(_JSON_FIELDS[name])
    is_stated = any(value is not None for value in (stated.values() if isinstance(stated, dict) else [stated]))
    return not is_stated or any(value if isinstance(value, str) else not math.isnan(value) for value in row)


def child_nodes(folder: Folder, group: str) -> list[str]:
    names = folder.inside(group).children()
    return [name for name in names if name != METADATA and not name.startswith(".") and not is_unfinished(name)]


def _array_damage(folder: Folder, path: str, may_be_zero: bool = False) -> list[Damage]:
    """`may_be_zero` allows a single integer to have no chunk."""
    array = open_array(folder, path)
    if array is None:
        return [damaged_metadata(folder, path)]
    if not array.size:
        return []
    may_be_missing = may_be_zero and array.size == 1 and array.dtype.kind == "i"
    keys = [f"{path}/{array.metadata.encode_chunk_key(position)}" for position in np.ndindex(array.cdata_shape)]
    return [
        Damage(key, fault_of(content))
        for key, content in zip(keys, read_files(folder, keys))
        if (not may_be_missing if content is None else read_alone(array, key, content, ...) is None)
    ]
