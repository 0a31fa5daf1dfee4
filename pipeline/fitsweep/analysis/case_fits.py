"""The stored fits of one case."""

import functools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.status import Status

if TYPE_CHECKING:
    from fitsweep.archive.reader import Archive

_COLUMNS = ("status", "loss", "estimate", "remark", "guess", "iterations", "evaluations")


@dataclass(frozen=True)
class CaseFits:
    index: int
    status: np.ndarray
    loss: Vector
    estimate: Matrix
    remark: np.ndarray
    anchor: Vector | None
    guess: Matrix
    iterations: np.ndarray
    evaluations: np.ndarray
    messages: Mapping[str, int] = field(default_factory=dict)  # the commonest, and their counts

    @classmethod
    def of(cls, index: int, variables: Mapping[str, np.ndarray], anchor_variable: str | None = None) -> "CaseFits":
        """From a row of each of the plan's variables for each start."""
        first_done = np.argmax(variables["status"] != Status.PENDING)
        return cls(
            index=int(index),
            anchor=variables[anchor_variable][first_done] if anchor_variable else None,
            messages=dict(Counter(filter(None, variables.get("message", ()))).most_common(3)),
            **{name: variables[name] for name in _COLUMNS},
        )

    @property
    def ranking(self) -> Indices:
        """The converged starts, best first."""
        converged = np.flatnonzero((self.status == Status.CONVERGED) & np.isfinite(self.loss))
        return converged[np.argsort(self.loss[converged], kind="stable")]

    def only_best(self) -> "CaseFits":
        """But with every guess."""
        kept = self.ranking[:1]
        return replace(self, **{name: getattr(self, name)[kept] for name in _COLUMNS if name != "guess"})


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
    return read_cases(archive, np.array([case]))[0]


def read_cases(archive: "Archive", cases: Indices) -> list[CaseFits]:
    plan, fits = archive.plan, archive.plan.fits_of(cases)
    names = [name for name in plan.variables if name in (*_COLUMNS, "message", plan.anchor_variable)]
    parts = {name: np.split(archive.read(name, fits), len(cases)) for name in names}
    return [
        CaseFits.of(case, {name: parts[name][row] for name in names}, plan.anchor_variable)
        for row, case in enumerate(cases.tolist())
    ]
