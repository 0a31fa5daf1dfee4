"""The fits still to be done, handed out in pieces of any size."""

import heapq
from collections.abc import Callable, Iterator

import numpy as np

from fitsweep.arrays import Indices, Matrix
from fitsweep.study.base import Study
from fitsweep.study.batch import Work


class Backlog:
    """`blocks` yields fit numbers in order, and is drawn on only as needed. `anchors` maps cases to their anchors."""

    def __init__(
        self, study: Study, blocks: Iterator[Indices], count: int, anchors: Callable[[Indices], Matrix] | None = None
    ) -> None:
        self._plan, self._blocks, self._anchors, self._count = study.plan, blocks, anchors, count
        self._starts = np.full((len(study.positions), study.plan.starts, len(study.plan.parameters)), np.nan)
        for number, positions in enumerate(study.positions.values()):
            self._starts[number][:, positions] = study.starts.draw(number)
        # A heap by first fit: the lowest go out first, so that the writer has few chunks open.
        self._returned: list[tuple[int, Work]] = []
        self._block = np.zeros(0, dtype=np.int64)

    def __len__(self) -> int:
        return self._count

    def take(self, most: int) -> Work:
        """What was put back comes first. Pieces are joined, so that a batch is full however the fits lie."""
        pieces, wanted = [], min(most, self._count)
        self._count -= wanted
        while wanted:
            if self._returned:
                _, piece = heapq.heappop(self._returned)
                self._keep(piece[wanted:])
            else:
                while not len(self._block):
                    self._block = next(self._blocks)
                piece, self._block = self._work(self._block[:wanted]), self._block[wanted:]
            pieces.append(piece[:wanted])
            wanted -= len(pieces[-1])
        return Work(
            np.concatenate([piece.fits for piece in pieces]),
            np.concatenate([piece.guesses for piece in pieces]),
            np.concatenate([piece.anchors for piece in pieces]) if self._anchors else None,
        )

    def put_back(self, work: Work) -> None:
        self._keep(work)
        self._count += len(work)

    def _keep(self, work: Work) -> None:
        if len(work):
            heapq.heappush(self._returned, (int(work.fits[0]), work))

    def _work(self, fits: Indices) -> Work:
        # The model is the first axis.
        rival = fits // (self._plan.fits // len(self._starts))
        anchors = self._anchors(fits // self._plan.starts) if self._anchors else None
        return Work(fits, self._starts[rival, fits % self._plan.starts], anchors)
