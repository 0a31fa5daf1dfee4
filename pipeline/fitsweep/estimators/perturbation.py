"""Donnelly's data perturbation: a continuation that leads any estimator from the start's predictions to the data.

Each step fits targets that lie at most `step` from the present predictions, on the way to the measurements. The step
is halved when the parameters jump or the fit gets worse, and tripled when they hardly move.
"""

import math

import numpy as np

from fitsweep.arrays import Mask, Matrix, Vector
from fitsweep.estimators.base import Estimator, PerturbationSettings, Search
from fitsweep.minimisation.lengths import MOST_TELLING_CHANGES, clearance, large_change, telling_change
from fitsweep.minimisation.monitor import Monitor, new_monitor
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.problem import Problem
from fitsweep.status import OK, Remark, Status

# This share of the start's step scale keeps a relative change finite. From the thesis's start, that is its own 0.1.
OFFSET = 0.01
DIRECT_ITERATIONS_PER_PARAMETER = 50


class PerturbedSearch(Search[FitProblem]):
    """The monitor sees each step as one iteration, with its loss against the real data, and then the final fit's."""

    def __init__(
        self, problem: Problem, monitor: Monitor, estimator: Estimator, settings: PerturbationSettings
    ) -> None:
        assert isinstance(problem, FitProblem)
        super().__init__(problem, monitor)
        self._settings = settings
        self._takes_full_steps = estimator.takes_full_steps
        factor = 1 if estimator.takes_full_steps else DIRECT_ITERATIONS_PER_PARAMETER * len(problem.space)
        iterations = settings.iterations * factor
        self._inner = estimator.search(problem, new_monitor(len(problem.space), iterations, iterations + 2))
        self._final = estimator.search(problem, monitor)
        for other in (*self._inner.evaluated_problems, *self._final.evaluated_problems):
            if other not in self.evaluated_problems:
                self.evaluated_problems.append(other)
        self._measured = problem.targets.copy()
        self._finished = False

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        monitor = self.monitor
        self._finished = False
        allowed = monitor.max_iterations
        monitor.max_iterations = self._settings.max_steps + 1
        try:
            limit, point = self._lead(start, random)
            if limit:
                return limit
            monitor.max_iterations = monitor.iterations + 1 + allowed
            self._finished = True
            status = self._final.run(point, random)
            self.remark = Remark(self._final.remark)
            return status
        finally:
            monitor.max_iterations = allowed

    def _lead(self, point: Vector, random: np.random.SeedSequence | None) -> tuple[int, Vector]:
        """Step until the data are within a step. Gives OK or the limit that was met, and the point reached."""
        problem, settings = self.problem, self._settings
        if problem.evaluate(point) != OK:
            return OK, point
        loss, misses = problem.last_loss, self._misses()
        self._telling = telling_change(problem)
        self._offset = OFFSET * large_change(problem.space, point, self._telling)
        spread = float(np.ptp(self._measured) or np.abs(misses).max()) or 1.0
        step = settings.step or 0.01 * 10 ** math.ceil(math.log10(spread))
        has_moved = True
        for _ in range(settings.max_steps):
            worst_miss = np.abs(misses).max()
            if worst_miss <= step:
                break
            if has_moved and (limit := self.monitor.reached(point, loss)):
                return limit, point
            following = self._step(point, self._measured - misses * (1 - step / worst_miss), random)
            has_moved = following is not None
            if following is None:
                step /= 2
                continue
            if self._relative_changes(np.array([point, following]))[0] < settings.min_change:
                step *= 3
            point = following
            loss = problem.loss(point)
            misses = self._misses()
            self._telling = telling_change(problem)
        return OK, point

    def undetermined(self) -> Mask | None:
        return self._final.undetermined() if self._finished else None

    def _relative_changes(self, points: Matrix) -> Vector:
        """From each point to the next, summed over the parameters.

        The thesis divides by the value. The clearance is the same for its parameters, and a far origin is capped.
        """
        space, steps = self.problem.space, np.diff(points, axis=0)
        sizes = np.minimum(clearance(space, points[:-1]), MOST_TELLING_CHANGES * self._telling) + self._offset
        of_logs = np.expm1(np.where(space.is_log, steps, 0.0).clip(max=100))
        return np.abs(np.where(space.is_log, of_logs, steps / sizes)).sum(axis=1)

    def _misses(self) -> Vector:
        return self._measured - self.problem.transformed(self.problem.last_predictions)

    def _step(self, point: Vector, targets: Vector, random: np.random.SeedSequence | None) -> Vector | None:
        """Where a few iterations towards the targets lead, or None if the step is to be discarded."""
        settings, inner = self._settings, self._inner.monitor
        self.problem.targets[:] = targets
        inner.begin(self.monitor.deadline)
        try:
            status = self._inner.run(point, random)
        finally:
            self.problem.targets[:] = self._measured
        rows = inner.trace[: inner.rows] if self._takes_full_steps else inner.trace[[0, inner.rows - 1]]
        changes = self._relative_changes(rows[:, :-1])
        last = min(np.flatnonzero(changes < settings.tolerance) + 1, default=len(changes))
        if (changes[:last] > settings.max_change).any() or status in (Status.DIVERGED, Status.SINGULAR):
            return None
        return rows[last, :-1].copy() if rows[last, -1] <= rows[0, -1] else None
