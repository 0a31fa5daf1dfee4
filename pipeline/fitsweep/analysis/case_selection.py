"""The choice of cases by their coordinates, as `--where` gives them."""

import math
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation

import numpy as np

from fitsweep.arrays import Indices
from fitsweep.errors import InputError, suggest
from fitsweep.study.plan import Label, Plan
from fitsweep.text import as_label

# A value picks a label that it misses by less than this share of the way to the next one.
NEGLIGIBLE = 1e-4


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
        position = _lacking(text, list(map(str, labels))) if axis == "subset" else None
    else:
        position = _nearest(text, np.array(labels), are_whole=isinstance(labels[0], int))
    if position is not None:
        return position
    known = [as_label(label) for label in labels]
    advice = suggest(text if isinstance(labels[0], str) else "", known, "values")
    raise InputError(f"the axis {axis} has no value {text!r}. {advice}")


def _nearest(text: str, labels: np.ndarray, are_whole: bool) -> int | None:
    """The one label that the text spells, or is a rounding of to six digits or more, as tables print it."""
    try:
        number, last_digit = float(text), 10.0 ** int(Decimal(text).as_tuple().exponent)
    except (ValueError, InvalidOperation, OverflowError):
        return None
    misses = np.abs(labels - number)
    nearest, next_nearest = np.append(np.sort(misses), math.inf)[:2]
    sixth_digit = 0.0 if are_whole else 5e-6 * abs(number)
    is_rounding = nearest <= min(0.500001 * last_digit, sixth_digit) < next_nearest
    return int(np.argmin(misses)) if is_rounding or nearest <= min(NEGLIGIBLE * next_nearest, sixth_digit) else None


def _lacking(text: str, labels: list[str]) -> int | None:
    """The subset that "without e9" stands for: that of every experiment which the labels name, but for this one."""
    if not text.startswith("without "):
        return None
    experiment = text.removeprefix("without ")
    every = {name for label in labels if "+" in label for name in label.split("+")}
    if not every >= set(experiment.split("+")):
        return None
    for position, label in enumerate(labels):
        if f"+{experiment}+" not in f"+{label}+" and set(f"{label}+{experiment}".split("+")) == every:
            return position
    return None
