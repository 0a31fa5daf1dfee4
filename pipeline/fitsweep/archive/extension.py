"""Moves an archive's fits into a larger plan.

The larger archive is built whole in a child group. One write of the root then makes that the real one, and it is
copied up. So at every moment there is one complete archive, and an interrupted extension can be dropped or finished.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitsweep.archive.folders import METADATA, Folder, is_unfinished
from fitsweep.archive.layout import lay_out
from fitsweep.archive.lock import Lock
from fitsweep.archive.reader import Archive
from fitsweep.archive.root import STAGED, STAGING, delete_contents, has_own_group, mark, root_attributes, write_group
from fitsweep.archive.writer import Writer
from fitsweep.arrays import Indices
from fitsweep.data.table import Table
from fitsweep.status import Status
from fitsweep.study.batch import Batch
from fitsweep.study.plan import VARIABLES, Label, Plan

_MOST_BYTES_AT_ONCE = 32 << 20


def extend(archive: Archive, lock: Lock, plan: Plan, config: Mapping[str, Any], tables: Mapping[str, Table]) -> None:
    """Stored analyses are left behind, since they describe the smaller sweep."""
    folder, staging = archive.folder, archive.folder.inside(STAGING)
    try:
        lay_out(staging, plan, config, tables, archive.attributes["created"])
        _carry_over(archive, Writer(Archive(staging.name, is_whole=True), lock), plan)
        lock.require_held()
        mark(folder, **{STAGED: True})
    finally:
        lock.require_held()
        settle(folder)


def settle(folder: Folder) -> None:
    """Finish an extension that has been committed, or drop one that has not."""
    if (root_attributes(folder) or {}).get(STAGED):
        staging = folder.inside(STAGING)
        attributes = Archive(staging.name, is_whole=True).attributes
        delete_contents(folder)
        keys = [key for key in staging.sizes() if key != METADATA and not is_unfinished(key)]
        # The outermost metadata goes first, for a node is found by it if this has to be done again.
        outermost = {key for key in keys if key.partition("/")[2] == METADATA}
        folder.copy({key: f"{STAGING}/{key}" for key in keys if key in outermost})
        folder.copy({key: f"{STAGING}/{key}" for key in keys if key not in outermost})
        write_group(folder, attributes)
    if has_own_group(folder, STAGING):
        folder.delete_nodes(STAGING)


def _carry_over(archive: Archive, writer: Writer, plan: Plan) -> None:
    old = archive.plan
    axes = [*(_positions(labels, plan.axes[name]) for name, labels in old.axes.items()), np.arange(old.starts)]
    inner = {dim: _positions(labels, plan.inner[dim]) for dim, labels in old.inner.items()}
    for block in archive.blocks():
        done = block[archive.read("status", block) != Status.PENDING]
        for fits in np.array_split(done, len(done) * plan.bytes_per_fit // _MOST_BYTES_AT_ONCE + 1):
            values = {name: plan.blank(name, len(fits)) for name in plan.variables}
            for name in old.variables:
                places = np.ix_(np.arange(len(fits)), *(inner[dim] for dim in VARIABLES[name].dims))
                values[name][places] = archive.read(name, fits)
            moved = [axis[position] for axis, position in zip(axes, np.unravel_index(fits, old.shape))]
            writer.add(Batch(np.ravel_multi_index(moved, plan.shape), values))
    writer.flush()


def _positions(labels: Sequence[Label], among: Sequence[Label]) -> Indices:
    position = {label: number for number, label in enumerate(among)}
    return np.array([position[label] for label in labels], dtype=np.int64)
