"""Finds the chunks of fits that are damaged. Each has zstd's checksum, and the status says which have to be there."""

from collections.abc import Collection, Mapping

import numpy as np

from fitsweep.archive.chunks import FlatArray, open_array, variable_path
from fitsweep.archive.damage import Damage, Fault, fault_of
from fitsweep.archive.folders import Folder
from fitsweep.archive.root import metadata_key, read_file
from fitsweep.status import Status
from fitsweep.study.plan import VARIABLES


def chunk_damage(folder: Folder, known: set[str], is_checked: bool, analysed: Collection[object]) -> list[Damage]:
    """`known` are damaged files, and `analysed` the numbers of fits that stored analyses saw.

    An archive that `is_checked` has every chunk of its status. The first release wrote one with its first fit.
    """
    arrays = _variables(folder, known)
    damage: list[Damage] = []
    size = max((array.span(array.chunk_count - 1).stop for array in arrays.values()), default=0)
    # Read before the rest, so that it cannot run ahead of them in an archive that is being filled.
    status = np.full(size, Status.PENDING, np.int8)
    if array := arrays.pop("status", None):
        chunks = range(array.chunk_count)
        for chunk, rows in zip(chunks, folder.map(lambda chunk: _rows(folder, array, chunk), chunks)):
            span = array.span(chunk)
            if not isinstance(rows, Fault):
                status[span.start : span.stop] = rows
            elif rows != Fault.MISSING or is_checked or size in analysed:
                damage.append(Damage(array.key(chunk), rows, span))

    def check(job: tuple[str, int]) -> Damage | None:
        name, chunk = job
        span = arrays[name].span(chunk)
        fault = _fault(folder, arrays, name, chunk, status[span.start : span.stop], is_checked)
        return Damage(arrays[name].key(chunk), fault, span) if fault else None

    jobs = [(name, chunk) for name in arrays if arrays[name].array.size for chunk in range(arrays[name].chunk_count)]
    return damage + [one for one in folder.map(check, jobs) if one]


def _variables(folder: Folder, known: set[str]) -> dict[str, FlatArray]:
    paths = {name: variable_path(name) for name in VARIABLES if metadata_key(variable_path(name)) not in known}
    opened = zip(paths, folder.map(lambda path: open_array(folder, path), paths.values()))
    return {
        name: FlatArray(array, array.ndim - len(VARIABLES[name].dims)) for name, array in opened if array is not None
    }


def _rows(folder: Folder, array: FlatArray, chunk: int) -> np.ndarray | Fault:
    content = read_file(folder, array.key(chunk))
    rows = array.decode(chunk, content) if content else None
    return fault_of(content) if rows is None else rows


def _fault(
    folder: Folder, arrays: Mapping[str, FlatArray], name: str, chunk: int, status: np.ndarray, is_checked: bool
) -> Fault | None:
    rows = _rows(folder, arrays[name], chunk)
    if isinstance(rows, Fault):
        return None if rows == Fault.MISSING and (status == Status.PENDING).all() else rows
    # An earlier state of the chunk decodes too, but lacks what every converged fit has.
    is_converged = status == Status.CONVERGED
    if name == "seconds" or (name == "loss" and is_checked):
        return Fault.OUTDATED if (is_converged & np.isnan(rows)).any() else None
    if name == "estimate" and "guess" in arrays and np.isnan(rows[:, 0]).any():
        # A case may have no parameter at all, but then it has no guess either.
        lacking = is_converged & np.isnan(rows).all(axis=1)
        guesses = _rows(folder, arrays["guess"], chunk) if lacking.any() else None
        if isinstance(guesses, np.ndarray) and not np.isnan(guesses[lacking]).all():
            return Fault.OUTDATED
    return None
