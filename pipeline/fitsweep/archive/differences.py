"""What differs between two sweeps' configs, and between their data."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fitsweep.data.table import Table

# A table is compared by its cells, so its file may move.
_FILE_NAMES = {("data", role) for role in ("measurements", "experiments", "inputs", "validation")}
_FILE_NAMES |= {("design", "candidates"), *(("river", role) for role in ("sections", "inflows", "polluters"))}


class Difference(NamedTuple):
    key: tuple[str, ...]
    before: Any
    after: Any

    def __str__(self) -> str:
        before, after = ("not set" if value is None else _brief(value) for value in (self.before, self.after))
        return f"{'.'.join(self.key)} was {before} and is {after}"


def _brief(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 120 else f"{text[:60]} ... {text[-50:]}"


def config_differences(before: Any, after: Any, key: tuple[str, ...] = ()) -> Iterator[Difference]:
    if isinstance(before, Mapping) and isinstance(after, Mapping):
        for name in dict.fromkeys((*before, *after)):
            yield from config_differences(before.get(name), after.get(name), (*key, name))
        # Their order is that of the archive's dimensions and labels.
        is_ordered = key[-1:] == ("parameters",) or (len(key) == 2 and key[0] == "sweep") or key[-1:] == ("named",)
        if is_ordered and before.keys() == after.keys() and list(before) != list(after):
            yield Difference((*key, "(order)"), list(before), list(after))
    elif before != after and key not in _FILE_NAMES:
        yield Difference(key, before, after)


def data_differences(before: Mapping[str, Table], after: Mapping[str, Table]) -> list[str]:
    changes = []
    for role in dict.fromkeys((*before, *after)):
        if role not in before or role not in after:
            changes.append(f"the table of {role} was {'added' if role in after else 'removed'}")
        else:
            changes += _table_differences(role, before[role], after[role])
    return changes


def _table_differences(role: str, before: Table, after: Table) -> Iterator[str]:
    if len(before) != len(after):
        yield f"the {role} had {len(before):,} rows and have {len(after):,}"
    for name in dict.fromkeys((*before.columns, *after.columns)):
        if name not in before.columns or name not in after.columns:
            yield f"the column {name!r} of the {role} was {'added' if name in after.columns else 'removed'}"
        elif len(before) == len(after):
            old, new = before.labels(name), after.labels(name)
            if len(rows := np.flatnonzero(old != new)):
                more = f" (and {len(rows) - 1:,} more of its cells)" if len(rows) > 1 else ""
                was, now = (cells[rows[0]] or "empty" for cells in (old, new))
                yield f"{name} at {after.place(rows[0])} was {was} and is {now}{more}"
