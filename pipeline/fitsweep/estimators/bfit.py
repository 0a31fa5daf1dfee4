"""Crim's self-starting fit of biochemical oxygen demand, y = L (1 - exp(-k t)) (EPA Technical Report No. 4, 1971)."""

import math

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.config.base import Positive
from fitsweep.estimators.base import FitEstimator, IterationLimit, Search
from fitsweep.estimators.confirmation import ConfirmedSearch
from fitsweep.minimisation.monitor import Monitor
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.linear_steps import least_squares_step
from fitsweep.status import OK, Remark, Status


class Bfit(FitEstimator):
    step_factor: Positive = 1.1
    tolerance: Positive = 0.005
    max_iterations: IterationLimit = 100

    def objection_to_fit(self, problem: FitProblem) -> str | None:
        if not problem.objective.is_sum_of_squares:
            return f"needs least squares, not {problem.objective.name}"
        return None if _recognise(problem) else "fits only the curve L*(1 - exp(-k*time)), with both parameters free"

    def search_fit(self, problem: FitProblem, monitor: Monitor) -> Search:
        return ConfirmedSearch(_CrimSearch(problem, monitor, self), problem, share=self.tolerance)


def _recognise(problem: FitProblem) -> tuple[int, Vector] | None:
    """The place of k, and the times, if the model is the curve; whatever its names and however it is written."""
    observed, covariates = problem.setup.observations, problem.setup.model.covariates
    if len(problem.space) != 2:
        return None
    for times in (observed.time, *(observed.table.numbers(name)[observed.row] for name in covariates)):
        rate = 1.3 / (np.abs(times).max() or math.nan)
        for place in (1, 0):
            predicted = problem.predict(np.roll([rate, 2.7], place))
            if np.allclose(predicted, -2.7 * np.expm1(-rate * times), rtol=1e-5, atol=1e-9):
                return place, times
    return None


def slope_start(times: Vector, values: Vector) -> tuple[float, float] | None:
    """(k, L) from the slopes of the first and last intervals, if they give a curve that levels off."""
    times, position = np.unique(times, return_inverse=True)
    if len(times) < 3:
        return None
    means = np.bincount(position, values) / np.bincount(position)
    slopes = (np.diff(means) / np.diff(times))[[0, -1]]
    middles = ((times[1:] + times[:-1]) / 2)[[0, -1]]
    if not slopes[0] > slopes[1] > 0:
        return None
    rate = math.log(slopes[1] / slopes[0]) / (middles[0] - middles[1])
    return rate, float(np.mean(slopes / (rate * np.exp(-rate * middles))))


class _CrimSearch(Search[FitProblem]):
    def __init__(self, problem: FitProblem, monitor: Monitor, settings: Bfit) -> None:
        super().__init__(problem, monitor)
        recognised = _recognise(problem)
        assert recognised is not None
        self._settings = settings
        self._rate_place, self._times = recognised

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        problem, space, evaluation = self.problem, self.problem.space, self.problem.evaluation
        from_slopes = slope_start(self._times, problem.setup.observations.value)
        if from_slopes:
            self.remark = Remark.NONE
            values = np.clip(np.roll(from_slopes, self._rate_place), space.lower, space.upper)
        else:
            self.remark = Remark.NOT_SELF_STARTED
            values = space.to_values(start)
        previous = math.inf
        while True:
            point = space.to_point(values)
            status = problem.evaluate(point)
            limit = self.monitor.reached(point, evaluation.loss)
            if status != OK:
                return status
            error = math.sqrt(evaluation.loss)
            if abs(error - previous) < self._settings.tolerance * previous or evaluation.loss <= 100 * evaluation.floor:
                return Status.CONVERGED
            if limit:
                return limit
            norms = np.linalg.norm(evaluation.jacobian, axis=1)
            if not norms.all():
                return Status.SINGULAR
            step, _, rank, _ = np.linalg.lstsq(evaluation.jacobian.T / norms, -evaluation.residuals, rcond=1e-10)
            if rank < 2:
                return Status.SINGULAR
            by_value = np.where(space.is_log, values, 1.0)
            following = values + self._settings.step_factor * step / norms * by_value
            if following[self._rate_place] <= 0:
                return Status.DIVERGED
            if (following < space.lower).any() or (following > space.upper).any():
                # Clipping one parameter would leave the other with a step that counted on it.
                low, high = (space.lower - values) / by_value, (space.upper - values) / by_value
                bounded = least_squares_step(evaluation.residuals, evaluation.jacobian, low, high)
                if bounded is None:
                    return Status.SINGULAR
                following = values + self._settings.step_factor * bounded * by_value
            values = np.clip(following, space.lower, space.upper)
            previous = error
