"""The stored fits of one case."""

import functools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.status import Status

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
