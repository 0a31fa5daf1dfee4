"""Runs one stage on an executor, and moves each of its sequences on as soon as its last step has finished."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitsweep.arrays import Indices
from fitsweep.execution.executor import Executor, TaskResult
from fitsweep.execution.pending import Pending
from fitsweep.status import Status
from fitsweep.study.batch import Batch, join_batches
from fitsweep.study.plan import Plan
from fitsweep.study.stages import FinishedFits, Stage, StepSequence, Task, Work

# Further sequences begin only as others end, which bounds the driver's memory.
MOST_OPEN_SEQUENCES = 10_000
MOST_PENDING_FITS = 1_000_000


def run_stage(stage: Stage, plan: Plan, finished: FinishedFits, executor: Executor) -> Iterator[Batch | None]:
    """Yield the stage's fits as they finish, and None now and then while none does."""
    pending = Pending(stage.name, stage.work, stage.fit_count)
    sequences = _Sequences(iter(stage.sequences), plan, finished, pending)
    sequences.begin_more()
    for result in executor.run(pending):
        # The fits go to the caller first, so that they are kept even if a sequence cannot go on from them.
        yield result if isinstance(result, Batch) else None
        if result is not None:
            sequences.receive(result)
            sequences.begin_more()


@dataclass
class _AwaitedFits:
    sequence: StepSequence
    fits: Indices
    parts: list[Batch]
    missing: int


class _Sequences:
    def __init__(self, unbegun: Iterator[StepSequence], plan: Plan, finished: FinishedFits, pending: Pending) -> None:
        self._unbegun = unbegun
        self._plan = plan
        self._finished = finished
        self._pending = pending
        self._by_case: dict[int, _AwaitedFits] = {}
        self._by_task: dict[Task, StepSequence] = {}

    def begin_more(self) -> None:
        while self._has_room() and (sequence := next(self._unbegun, None)):
            self._advance(sequence, None)

    def receive(self, result: Batch | TaskResult) -> None:
        if isinstance(result, TaskResult):
            self._advance(self._by_task.pop(result.task), result.value)
        elif self._by_case:
            cases = self._plan.case_of(result.fits)
            for case in np.unique(cases).tolist():
                if case in self._by_case:
                    self._collect(case, result[cases == case])

    def _has_room(self) -> bool:
        open_count = len(self._by_case) + len(self._by_task)
        return open_count < MOST_OPEN_SEQUENCES and self._pending.fit_count < MOST_PENDING_FITS

    def _collect(self, case: int, part: Batch) -> None:
        awaited = self._by_case[case]
        awaited.parts.append(part)
        awaited.missing -= len(part)
        if not awaited.missing:
            del self._by_case[case]
            self._advance(awaited.sequence, join_batches(awaited.parts, awaited.fits))

    def _advance(self, sequence: StepSequence, answer: Any) -> None:
        """Take the sequence to its next step that is not already stored, and queue that."""
        while True:
            try:
                step = sequence.send(answer)
            except StopIteration:
                return
            if isinstance(step, Task):
                self._by_task[step] = sequence
                self._pending.add_task(step)
                return
            is_pending = self._finished.read("status", step.fits) == Status.PENDING
            if is_pending.any():
                self._await_fits(sequence, step, is_pending)
                return
            answer = self._stored(step.fits)

    def _await_fits(self, sequence: StepSequence, work: Work, is_pending: np.ndarray) -> None:
        (case,) = np.unique(self._plan.case_of(work.fits)).tolist()
        parts = [] if is_pending.all() else [self._stored(work.fits[~is_pending])]
        self._by_case[case] = _AwaitedFits(sequence, work.fits, parts, int(is_pending.sum()))
        self._pending.add_fits(work[is_pending])

    def _stored(self, fits: Indices) -> Batch:
        return Batch(fits, {name: self._finished.read(name, fits) for name in self._plan.variables})
