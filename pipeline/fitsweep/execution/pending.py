"""The fits and tasks that are ready to be run. Fits are handed out in pieces of any size."""

import heapq
from collections import deque
from collections.abc import Iterable

import numpy as np

from fitsweep.study.stages import Task, Work


class Pending:
    """`work`, which holds `fit_count` fits, and `tasks` are drawn on only as needed. `name` says what the fits are."""

    def __init__(
        self, name: str = "fit", work: Iterable[Work] = (), fit_count: int = 0, tasks: Iterable[Task] = ()
    ) -> None:
        self.name = name
        self.fit_count = fit_count
        self._undrawn_work = iter(work)
        self._undrawn_tasks = iter(tasks)
        # A heap by first fit: the lowest go out first, so that the writer has few chunks open.
        self._work: list[tuple[int, Work]] = []
        self._tasks: deque[Task] = deque()

    def __bool__(self) -> bool:
        return self.fit_count > 0 or self._has_task()

    def add_fits(self, work: Work) -> None:
        self._push(work)
        self.fit_count += len(work)

    def take_fits(self, most: int) -> Work:
        """What was added comes first. Pieces are joined, so that a batch is full however the fits lie."""
        pieces = []
        wanted = min(most, self.fit_count)
        self.fit_count -= wanted
        while wanted:
            piece = heapq.heappop(self._work)[1] if self._work else next(self._undrawn_work)
            self._push(piece[wanted:])
            pieces.append(piece[:wanted])
            wanted -= len(pieces[-1])
        anchors = [piece.anchors for piece in pieces if piece.anchors is not None]
        return Work(
            np.concatenate([piece.fits for piece in pieces]),
            np.concatenate([piece.guesses for piece in pieces]),
            np.concatenate(anchors) if anchors else None,
        )

    def add_task(self, task: Task) -> None:
        self._tasks.append(task)

    def take_task(self) -> Task | None:
        return self._tasks.popleft() if self._has_task() else None

    def _has_task(self) -> bool:
        if not self._tasks and (task := next(self._undrawn_tasks, None)):
            self._tasks.append(task)
        return bool(self._tasks)

    def _push(self, work: Work) -> None:
        if len(work):
            heapq.heappush(self._work, (int(work.fits[0]), work))
