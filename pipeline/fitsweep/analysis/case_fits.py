"""The stored fits of one case, and the choice of cases."""

import functools
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.errors import InputError, suggest
from fitsweep.status import Status
from fitsweep.study.plan import Label, Plan
from fitsweep.text import as_label

if TYPE_CHECKING:
    from fitsweep.archive.reader import Archive


@dataclass(frozen=True)
class CaseFits:
    index: int
    status: np.ndarray
    loss: Vector
    estimate: Matrix
    remark: np.ndarray
    anchor: Vector | None
    messages: Mapping[str, int] = field(default_factory=dict)  # the commonest, and their counts

    @property
    def ranking(self) -> Indices:
        """The converged starts, best first."""
        converged = np.flatnonzero((self.status == Status.CONVERGED) & np.isfinite(self.loss))
        return converged[np.argsort(self.loss[converged], kind="stable")]

    def only_best(self) -> "CaseFits":
        kept = self.ranking[:1]
        return CaseFits(
            self.index, self.status[kept], self.loss[kept], self.estimate[kept], self.remark[kept], self.anchor
        )


class BestFits(NamedTuple):
    """A row for each case. Where no fit has converged, the start is -1 and the rest NaN."""

    start: Indices
    loss: Vector
    estimate: Matrix


@functools.lru_cache(maxsize=1)
def best_fits(archive: "Archive") -> BestFits:
    plan = archive.plan
    start, loss = np.full(plan.cases, -1), np.full(plan.cases, np.nan)
    for block in archive.blocks():
        fits = block[archive.read("status", block) == Status.CONVERGED]
        losses = archive.read("loss", fits)
        order = np.lexsort((losses, plan.case_of(fits)))
        cases, first = np.unique(plan.case_of(fits[order]), return_index=True)
        is_better = ~(losses[order[first]] >= loss[cases])
        cases, winners = cases[is_better], order[first[is_better]]
        start[cases], loss[cases] = plan.start_of(fits[winners]), losses[winners]
    estimate, fitted = plan.blank("estimate", plan.cases), np.flatnonzero(start >= 0)
    estimate[fitted] = archive.read("estimate", plan.fit_number(fitted, start[fitted]))
    return BestFits(start, loss, estimate)


def read_case(archive: "Archive", case: int) -> CaseFits:
    fits = archive.plan.fits_of(case)
    status, loss, estimate, remark = (archive.read(name, fits) for name in ("status", "loss", "estimate", "remark"))
    name, first = archive.plan.anchor_variable, np.argmax(status != Status.PENDING)
    anchor = archive.read(name, fits)[first] if name else None
    messages = (
        Counter(filter(None, archive.read("message", fits))) if "message" in archive.plan.variables else Counter()
    )
    return CaseFits(int(case), status, loss, estimate, remark, anchor, dict(messages.most_common(3)))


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
