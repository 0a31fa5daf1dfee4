"""The names under which axes are stored, such that any file system can hold them.

The dimension is renamed with its labels. Left without them, it would let xarray take a label for a position.
"""

import re
import unicodedata
from typing import TYPE_CHECKING

from fitsweep.study.plan import OWN_AXES, RESERVED_NAMES, VARIABLES, Label, Plan

if TYPE_CHECKING:
    import xarray

_WINDOWS_DEVICES = {"con", "prn", "aux", "nul", *(f"{port}{digit}" for port in ("com", "lpt") for digit in range(10))}
_OPTIONAL = {*OWN_AXES, *(dim for variable in VARIABLES.values() for dim in variable.dims)}


def stored_axes(plan: Plan) -> dict[str, tuple[Label, ...]]:
    """An axis is numbered if its name differs only by case from another in the archive, or is a device on Windows.

    No axis can have such a name itself, which is not an identifier.
    """
    taken = {*(RESERVED_NAMES - _OPTIONAL), *plan.inner, *(set(plan.dims) & set(OWN_AXES)), *_WINDOWS_DEVICES}
    stored = {}
    for position, (axis, labels) in enumerate(plan.axes.items()):
        folded = unicodedata.normalize("NFC", axis).casefold()
        stored[f"{axis}-{position}" if folded in taken and axis not in OWN_AXES else axis] = labels
        taken.add(folded)
    return stored


def axis_of(stored_name: str) -> str:
    return re.sub(r"-\d+$", "", stored_name)


def with_axis_names(dataset: "xarray.Dataset") -> "xarray.Dataset":
    return dataset.rename({name: axis_of(name) for name in map(str, dataset.dims) if axis_of(name) != name})
