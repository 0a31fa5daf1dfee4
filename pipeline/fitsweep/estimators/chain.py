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
from fitsweep.objectives.verification import Verifier
from fitsweep.status import OK, Remark, Status

LONGEST_TRACE = 10_000
# After any other status, the next link checks that the point is no worse than where the last one began.
_TRUSTED = (OK, Status.CONVERGED, Status.INFEASIBLE)


class Fit(NamedTuple):
    status: int
    loss: float
    estimate: Vector  # in the user's units
    noise: Vector  # the problem's nuisance parameters
    iterations: int
    evaluations: int
    undetermined: Mask | None
    remark: Remark
    trace: Matrix | None  # a row for the start and each iteration: the parameters, then the loss
    message: str = ""


def _trace_rows(estimator: Estimator) -> int:
    steps = estimator.data_perturbation.max_steps if estimator.data_perturbation else 0
    return min(estimator.max_iterations + steps + 1, LONGEST_TRACE)


def trace_length(estimators: Sequence[Estimator]) -> int:
    return min(sum(map(_trace_rows, estimators)), LONGEST_TRACE)


def _from_nearby(estimator: Estimator) -> Estimator:
    """Without the means of approach from afar, which would lose the digits that a start near the minimum has."""
    changes = {"data_perturbation": None, "coarse_rtol": 0.0}
    return estimator.model_copy(update={key: changes[key] for key in changes.keys() & type(estimator).model_fields})


class _Link:
    """One estimator of a chain, with its search."""

    def __init__(self, estimator: Estimator, problem: Problem, traced: bool) -> None:
        self._estimator = estimator
        monitor = new_monitor(len(problem.space), estimator.max_iterations, _trace_rows(estimator) if traced else 0)
        self.search: Search
        if estimator.data_perturbation:
            self.search = PerturbedSearch(problem, monitor, estimator, estimator.data_perturbation)
        else:
            self.search = estimator.search(problem, monitor)

    def run(self, start: Vector, seed: Sequence[int]) -> tuple[int, int]:
        """The status, and the number of evaluations. The search's monitor holds the rest of the result."""
        estimator, search = self._estimator, self.search
        deadline = time.time() + estimator.max_seconds if estimator.max_seconds else math.inf
        search.monitor.begin(deadline)
        evaluations = 0
        for problem in search.evaluated_problems:
            evaluations -= problem.evaluations
            problem.set_deadline(deadline)
        status = search.run(start, np.random.SeedSequence(seed) if estimator.is_random else None)
        for problem in search.evaluated_problems:
            evaluations += problem.evaluations
            problem.set_deadline(math.inf)
        return status, evaluations


class Chain:
    """Each link starts where the one before ended, unless that one failed and left things worse than it found them.

    `experiments` gives the number of each label, for links that fit only some. With a `verifier`, a converged fit
    whose loss is visibly off is fitted again at a tolerance that serves.
    """

    def __init__(
        self,
        estimators: Sequence[Estimator],
        problem: Problem,
        experiments: Mapping[str, int],
        traced: bool = False,
        verifier: Verifier | None = None,
    ) -> None:
        self._problem = problem
        self._estimators = estimators
        self._verifier = verifier
        self._tighter_chains: dict[Problem, Chain] = {}
        self._point = np.zeros(len(problem.space))  # where the last fit ended
        self._traced = traced
        self._links: list[_Link] = []
        self._problems = [problem]
        if not len(problem.space):
            return
        for estimator in estimators:
            part: Problem | None = problem
            if estimator.experiments:
                part = problem.of_experiments([experiments[label] for label in estimator.experiments])
            if part is not None:
                link = _Link(estimator, part, traced)
                self._links.append(link)
                self._problems += [other for other in link.search.evaluated_problems if other is not problem]

    def fit(self, guess: Vector, seed: Sequence[int] = (0,)) -> Fit:
        """An exception in a Python model fails the whole fit, since it may be a bug rather than a bad trial."""
        for problem in self._problems:
            problem.begin_fit()
        fit = self._fit(guess, seed)
        for problem in self._problems:
            if message := problem.end_fit():
                fit = fit._replace(status=Status.MODEL_ERROR, message=message)
        if self._verifier and fit.status == Status.CONVERGED and not self._verifier.confirms(self._point, fit.loss):
            return self._refitted(fit, self._verifier, seed)
        return fit

    def _refitted(self, fit: Fit, verifier: Verifier, seed: Sequence[int]) -> Fit:
        """Every round tightens the tolerance further, so they end."""
        chain = self
        while fit.status == Status.CONVERGED:
            verification = verifier.verify(chain._point, chain._problem)
            if not verification.is_settled:
                return fit._replace(status=Status.INACCURATE)
            if verification.problem is chain._problem:
                break
            chain = self._tighter_chain(verification.problem)
            fit = self._joined(fit, chain.fit(fit.estimate, seed))
        return fit

    def _tighter_chain(self, problem: Problem) -> "Chain":
        if problem not in self._tighter_chains:
            self._tighter_chains[problem] = Chain([_from_nearby(self._estimators[-1])], problem, {}, self._traced)
        return self._tighter_chains[problem]

    def _joined(self, fit: Fit, refit: Fit) -> Fit:
        """The refit's result, with the work of both. A trace that has no more room keeps its end."""
        trace = None
        if fit.trace is not None and refit.trace is not None:
            trace = np.concatenate([fit.trace[:-1], refit.trace])
            trace = np.concatenate([trace[:-1][: trace_length(self._estimators) - 1], trace[-1:]])
        return refit._replace(
            iterations=fit.iterations + refit.iterations,
            evaluations=fit.evaluations + refit.evaluations,
            remark=fit.remark,
            trace=trace,
        )

    def _fit(self, guess: Vector, seed: Sequence[int]) -> Fit:
        problem = self._problem
        point = start = problem.space.nearest_point(guess)
        status: int = OK
        loss = math.nan
        iterations = evaluations = 0
        remark = Remark.NONE
        search = None
        for link in self._links:
            search = link.search
            if status in _TRUSTED or not search.problem.loss(point) > search.problem.loss(start):
                start = point
            status, count = link.run(start, seed)
            point = search.monitor.point.copy()
            loss = search.monitor.loss
            iterations += search.monitor.iterations
            evaluations += count
            remark = remark or search.remark

        nuisance = problem.nuisance_estimates
        if search is None or (math.isfinite(loss) and (search.problem is not problem or len(nuisance))):
            status = problem.evaluate(point) or status or Status.CONVERGED
            loss = problem.last_loss
            nuisance = problem.nuisance_estimates
            evaluations += 1
        if problem.is_constrained and math.isfinite(loss) and not is_feasible(problem, point):
            # Without a loss, a point that breaks a constraint can never rank above one that does not.
            loss = math.nan
            if status in (Status.CONVERGED, Status.STALLED):
                status = Status.INFEASIBLE

        self._point = point
        is_finite = math.isfinite(loss)
        return Fit(
            status=status,
            loss=loss if is_finite and status != Status.INFEASIBLE else math.nan,
            estimate=problem.space.to_values(point),
            noise=nuisance.copy() if is_finite else np.full(len(nuisance), np.nan),
            iterations=iterations,
            evaluations=evaluations,
            undetermined=search.undetermined() if search else None,
            remark=remark,
            trace=self._trace() if self._traced and self._links else None,
        )

    def _trace(self) -> Matrix:
        """In the user's units. A later link's start is left out, being the end of the link before."""
        first, *later = (link.search.monitor for link in self._links)
        parts = [first.trace[: first.rows], *(monitor.trace[1 : monitor.rows] for monitor in later)]
        trace = np.concatenate(parts)[:LONGEST_TRACE]
        trace[:, :-1] = self._problem.space.to_values(trace[:, :-1])
        return trace
