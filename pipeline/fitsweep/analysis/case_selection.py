"""The choice of cases by their coordinates, as `--where` gives them."""

import math
from collections.abc import Mapping

import numpy as np

from fitsweep.arrays import Indices
from fitsweep.errors import InputError, suggest
from fitsweep.study.plan import Label, Plan
from fitsweep.text import as_label


def select_cases(plan: Plan, where: Mapping[str, object]) -> Indices:
    """A value may be a list, of which any will do."""
    for name in where:
        if name not in plan.axes:
            raise InputError(f"{name!r} is not an axis of this sweep. {suggest(name, plan.axes, 'axes')}")
    cases = np.zeros(1, dtype=np.int64)
    for name, labels in plan.axes.items():
        wanted = where.get(name)
        chosen = wanted if isinstance(wanted, list | tuple) else [wanted]
        positions = (
            range(len(labels)) if wanted is None else sorted({_position(name, labels, label) for label in chosen})
        )
        cases = (cases[:, None] * len(labels) + np.array(positions, dtype=np.int64)).ravel()
    return cases


def case_at(plan: Plan, where: Mapping[str, object]) -> int:
    """At the first value of any axis that `where` omits."""
    return int(select_cases(plan, where)[0])


def _position(axis: str, labels: tuple[Label, ...], wanted: object) -> int:
    text = as_label(wanted)
    if isinstance(labels[0], str):
        if text in labels:
            return labels.index(text)
    else:
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        nearest = int(np.argmin(np.abs(np.array(labels) - number)))
        # Tables print six digits, and what they print has to be accepted.
        if math.isclose(float(labels[nearest]), number, rel_tol=5e-6 if isinstance(labels[0], float) else 0):
            return nearest
    known = [as_label(label) for label in labels]
    advice = suggest(text if isinstance(labels[0], str) else "", known, "values")
    raise InputError(f"the axis {axis} has no value {text!r}. {advice}")
