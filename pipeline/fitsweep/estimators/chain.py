"""Runs one estimator, or several in turn, from a start to a Fit."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fitsweep.arrays import Mask, Matrix, Vector
from fitsweep.estimators.base import Estimator, Search
from fitsweep.estimators.perturbation import PerturbedSearch
from fitsweep.minimisation.monitor import new_monitor
from fitsweep.minimisation.scaled_problem import is_feasible
from fitsweep.objectives.problem import Problem
from fitsweep.status import OK, Remark, Status

LONGEST_TRACE = 10_000


class Fit(NamedTuple):
    status: int
    loss: float
    estimate: Vector  # in the user's units
    noise: Vector
    iterations: int
    evaluations: int
    undetermined: Mask | None
    remark: Remark
    trace: Matrix | None  # a row for the start and each iteration: the parameters, then the loss
    message: str = ""


def _trace_rows(estimator: Estimator) -> int:
    steps = estimator.data_perturbation.max_steps if estimator.data_perturbation else 0
    return min(estimator.max_iterations + steps + 1, LONGEST_TRACE)


def trace_length(stages: Sequence[Estimator]) -> int:
    return min(sum(map(_trace_rows, stages)), LONGEST_TRACE)


class Chain:
    """Each stage starts where the one before ended, unless that one failed and left things worse than it found them.

    `experiments` gives the number of each label, for stages that fit only some.
    """

    def __init__(
        self, stages: Sequence[Estimator], problem: Problem, experiments: Mapping[str, int], traced: bool = False
    ) -> None:
        self._problem, self._traced = problem, traced
        self._stages = []
        for stage in stages if len(problem.space) else ():
            own = problem
            if stage.experiments:
                entries = np.isin(
                    problem.setup.observations.experiment, [experiments[label] for label in stage.experiments]
                )
                if not entries.any():
                    continue
                own = problem.restricted(entries)
            self._stages.append((stage, self._search(stage, own)))
        evaluators = (problem, *(evaluator for _, search in self._stages for evaluator in search.evaluators))
        self._python_runs = [evaluator.python_run for evaluator in evaluators if evaluator.python_run]

    def _search(self, stage: Estimator, problem: Problem) -> Search:
        monitor = new_monitor(len(problem.space), stage.max_iterations, _trace_rows(stage) if self._traced else 0)
        if stage.data_perturbation:
            return PerturbedSearch(problem, monitor, stage, stage.data_perturbation)
        return stage.search(problem, monitor)

    def fit(self, guess: Vector, seed: Sequence[int] = (0,)) -> Fit:
        """An exception in a Python model fails the whole fit, since it may be a bug rather than a bad trial."""
        for run in self._python_runs:
            run.error, run.is_strict = "", True
        fit = self._fit(guess, seed)
        for run in self._python_runs:
            run.is_strict = False
            fit = fit._replace(status=Status.MODEL_ERROR, message=run.error) if run.error else fit
        return fit

    def _fit(self, guess: Vector, seed: Sequence[int]) -> Fit:
        problem, space = self._problem, self._problem.space
        point = start = space.nearest_point(guess)
        status, iterations, evaluations, remark = OK, 0, 0, Remark.NONE
        traces: list[Matrix] = []
        loss, search = math.nan, None
        for stage, search in self._stages:
            if status not in (OK, Status.CONVERGED, Status.INFEASIBLE) and search.problem.loss(
                point
            ) > search.problem.loss(start):
                point = start
            start, monitor = point, search.monitor
            monitor.begin(time.time() + stage.max_seconds if stage.max_seconds else math.inf)
            for evaluator in search.evaluators:
                evaluator.evaluation.count = 0
                evaluator.set_deadline(monitor.deadline)
            status = search.run(start, np.random.SeedSequence(seed) if stage.is_random else None)
            for evaluator in search.evaluators:
                evaluations += evaluator.evaluation.count
                evaluator.set_deadline(math.inf)
            point, loss = monitor.point.copy(), monitor.loss
            iterations, remark = iterations + monitor.iterations, remark or search.remark
            if self._traced:
                traces.append(monitor.trace[int(bool(traces)) : monitor.rows].copy())
        if search is None or (math.isfinite(loss) and (search.problem is not problem or len(problem.noise_estimates))):
            status = problem.evaluate(point) or status or Status.CONVERGED
            loss, evaluations = problem.evaluation.loss, evaluations + 1
        if problem.is_constrained and math.isfinite(loss) and not is_feasible(problem, point):
            # Without a loss, a point that breaks a constraint can never rank above one that does not.
            status, loss = Status.INFEASIBLE if status in (Status.CONVERGED, Status.STALLED) else status, math.nan
        is_finite = math.isfinite(loss)
        return Fit(
            status=status,
            loss=loss if is_finite and status != Status.INFEASIBLE else math.nan,
            estimate=space.to_values(point),
            noise=problem.noise_estimates.copy() if is_finite else np.full(len(problem.noise_estimates), np.nan),
            iterations=iterations,
            evaluations=evaluations,
            undetermined=search.undetermined() if search else None,
            remark=remark,
            trace=self._in_users_units(np.concatenate(traces)[:LONGEST_TRACE]) if traces else None,
        )

    def _in_users_units(self, trace: Matrix) -> Matrix:
        trace[:, :-1] = self._problem.space.to_values(trace[:, :-1])
        return trace
