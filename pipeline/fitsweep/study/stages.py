"""Stages: how a study states work that depends on finished fits.

A study's stages run one after another, and each sees every fit of those before it. Within a stage nothing waits for
anything else, except that a sequence waits for its own last step. Sequences run in the driver, so whatever takes long
belongs in a step.
"""

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fitsweep.arrays import Indices, Mask, Matrix
from fitsweep.status import Status


class FinishedFits(Protocol):
    """The fits that were stored when the last stage ended."""

    def read(self, name: str, fits: Indices) -> np.ndarray:
        """A row of the variable for each fit. A pending fit has the variable's fill value."""

    def blocks(self) -> Iterator[Indices]:
        """The numbers of all the plan's fits, in order, and few enough at a time to be read at once."""


@dataclass(frozen=True)
class Work:
    """Fits to be done, by number. The rows of `guesses` run along the plan's parameter dimension.

    A row of `anchors` is what the fit's case takes from finished fits. It is stored, to make the case again from.
    """

    fits: Indices
    guesses: Matrix
    anchors: Matrix | None = None

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, rows: slice | Mask) -> "Work":
        return Work(self.fits[rows], self.guesses[rows], None if self.anchors is None else self.anchors[rows])


@dataclass(frozen=True, eq=False)
class Task:
    """Work that is not a fit: a call of `function(study, *arguments)` on a worker. It may be run more than once."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...] = ()


# Steps that each need the one before. For `Work`, which must be of one case, the generator is sent a `Batch` in the
# same order, and for a `Task` its value. Fits that are already stored are read rather than repeated, so a sequence
# that depends only on what it is sent resumes by being run again.
StepSequence = Generator[Work | Task, Any, None]


@dataclass(frozen=True)
class Stage:
    """The iterables are drawn on only as workers need more, so a stage may be larger than memory."""

    # What its fits are called on dask's dashboard: lower-case words, joined by underscores.
    name: str
    # Stored fits that no longer hold. They are marked as pending first.
    outdated: Iterable[Indices] = ()
    # Fits that nothing in this stage waits for, and how many there are.
    work: Iterable[Work] = ()
    fit_count: int = 0
    sequences: Iterable[StepSequence] = ()


def pending_fits_stage(
    name: str,
    finished: FinishedFits,
    work_for: Callable[[Indices], Work],
    is_wanted: Callable[[Indices], Mask] | None = None,
) -> Stage:
    """A stage of all the pending fits, or of those among them that are wanted."""

    def pending() -> Iterator[Indices]:
        for block in finished.blocks():
            fits = block[finished.read("status", block) == Status.PENDING]
            yield fits if is_wanted is None else fits[is_wanted(fits)]

    work = (work_for(fits) for fits in pending() if len(fits))
    return Stage(name, work=work, fit_count=sum(map(len, pending())))


def converged_losses(status: np.ndarray, loss: np.ndarray) -> np.ndarray:
    """The losses by which fits are ranked: infinite for any that has not converged."""
    return np.where((status == Status.CONVERGED) & np.isfinite(loss), loss, np.inf)
