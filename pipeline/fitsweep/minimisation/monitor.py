"""The one place that counts iterations, enforces the limits and keeps the trace, for compiled and Python methods."""

import math

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.native import Struct, entry_point, inline_kernel, seconds_now
from fitsweep.status import OK, Status


class Monitor(Struct):
    trace: Matrix  # a row for the start and each iteration: the point, then the loss
    point: Vector
    loss: float = math.nan
    max_iterations: int
    deadline: float = math.inf
    iterations: int = 0
    rows: int = 0

    def begin(self, deadline: float) -> None:
        self.deadline = deadline
        self.iterations = -1
        self.rows = 0

    def withdraw(self) -> None:
        """Take back the last report, for a point that is about to be reported again."""
        if self.rows > self.iterations:
            self.rows -= 1
        self.iterations -= 1

    def reached(self, point: Vector, loss: float) -> int:
        """`report`, for a method written in Python."""
        self.point[:] = point
        self.loss = loss
        return _report_stored(self)


def new_monitor(parameters: int, max_iterations: int, trace_rows: int) -> Monitor:
    trace = np.zeros((trace_rows, parameters + 1))
    return Monitor(trace=trace, point=np.zeros(parameters), max_iterations=max_iterations)


@inline_kernel
def report(monitor: Monitor, point: Vector, loss: float) -> int:
    """Call with the start and after each iteration. Gives OK, or the limit that forbids another."""
    monitor.iterations += 1
    monitor.loss = loss
    for place, coordinate in enumerate(point):
        monitor.point[place] = coordinate
    if monitor.rows < len(monitor.trace):
        for place, coordinate in enumerate(point):
            monitor.trace[monitor.rows, place] = coordinate
        monitor.trace[monitor.rows, len(point)] = loss
        monitor.rows += 1
    if monitor.iterations >= monitor.max_iterations:
        return Status.ITERATION_LIMIT.value
    return Status.TIME_LIMIT.value if seconds_now() > monitor.deadline else OK


@entry_point()
def _report_stored(monitor: Monitor) -> int:
    return report(monitor, monitor.point, monitor.loss)
