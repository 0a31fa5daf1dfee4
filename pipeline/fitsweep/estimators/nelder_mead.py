"""The bounded simplex search of Nelder and Mead, with the settings and the four stops of the GPS-X optimizer."""

import math
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from fitsweep.arrays import Matrix, Vector
from fitsweep.config.base import Number, Positive
from fitsweep.estimators.base import FitEstimator, IterationLimit, Search
from fitsweep.estimators.confirmation import ConfirmedSearch
from fitsweep.minimisation.lengths import MOST_TELLING_CHANGES, last_digit, step_scale, telling_change_at
from fitsweep.minimisation.monitor import Monitor
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.status import OK, Status

NO_ITERATION_LIMIT = 10**9


def _off_is(replacement: float) -> BeforeValidator:
    return BeforeValidator(lambda value: replacement if value is False or value == "off" else value)


Share = Annotated[Number, Field(gt=0, lt=1)]
Stop = Annotated[Number, Field(ge=0), _off_is(0)]


class NelderMead(FitEstimator):
    reflection: Positive = 1.0
    expansion: Annotated[Number, Field(gt=1)] = 2.0
    contraction: Share = 0.5
    shrink: Share = 0.5
    first_step: Annotated[Number, Field(gt=0, le=1)] = 0.1
    extent_tolerance: Stop = 1e-8
    loss_tolerance: Stop = 0.0
    target_loss: Annotated[Number | None, BeforeValidator(lambda value: None if value == "off" else value)] = None
    max_iterations: Annotated[IterationLimit, _off_is(NO_ITERATION_LIMIT)] = 5000

    takes_full_steps = False

    def objection_to_fit(self, problem: FitProblem) -> str | None:
        stops = (self.extent_tolerance, self.loss_tolerance, self.target_loss is not None, self.max_seconds)
        return None if any(stops) or self.max_iterations < NO_ITERATION_LIMIT else "has every stop switched off"

    def search_fit(self, problem: FitProblem, monitor: Monitor) -> Search:
        search = _SimplexSearch(problem, monitor, self)
        # To stop at a target is to ask for no minimum.
        return ConfirmedSearch(search, problem, amount=self.loss_tolerance) if self.target_loss is None else search


class _SimplexSearch(Search[FitProblem]):
    def __init__(self, problem: FitProblem, monitor: Monitor, settings: NelderMead) -> None:
        super().__init__(problem.without_derivatives, monitor)
        self._with_derivatives = problem
        self.evaluated_problems.append(problem)
        self._settings = settings
        self._lower, self._upper = problem.space.limits

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        space = self.problem.space
        bounded = np.isfinite(space.upper - space.lower) & ~(space.is_log & (space.lower <= 0))
        width = np.where(bounded, self._upper - self._lower, step_scale(self._with_derivatives, start))
        failure = self.problem.evaluate(start)
        best = start
        loss = self.problem.last_loss if failure == OK else math.inf
        status = self.monitor.reached(best, loss)
        # A simplex can flatten against a bound or in a valley, so only a fresh one that finds nothing proves a minimum.
        while status == OK:
            vertices = self._first_simplex(best, width)
            losses = np.array([loss, *map(self.problem.loss, vertices[1:])])
            if np.isinf(losses).all():
                return failure
            if np.ptp(losses) == 0 and self.monitor.iterations == 0:
                return Status.PLATEAU
            before = loss
            status = self._descend(vertices, losses, width)
            best, loss = self.monitor.point.copy(), self.monitor.loss
            # A first step that was far too long, from vast bounds or a far origin, must not set the stop.
            longest = MOST_TELLING_CHANGES * telling_change_at(self._with_derivatives, best)
            was_too_long = (width > 100 * longest).any()
            width = np.minimum(width, longest)
            has_gained = before - loss > max(1e-8 * abs(loss), self._settings.loss_tolerance)
            if status == OK and not has_gained and not was_too_long:
                return Status.CONVERGED
        return status

    def _first_simplex(self, start: Vector, width: Vector) -> Matrix:
        step = self._settings.first_step * width
        step = np.where((start + step > self._upper) & (start - self._lower > self._upper - start), -step, step)
        return np.clip(np.vstack([start, start + np.diag(step)]), self._lower, self._upper)

    def _descend(self, vertices: Matrix, losses: Vector, width: Vector) -> int:
        """OK when the simplex has closed in."""
        settings = self._settings
        while True:
            order = np.argsort(losses, kind="stable")
            vertices, losses = vertices[order], losses[order]
            self._move(vertices, losses)
            best = int(np.argmin(losses))
            limit = self.monitor.reached(vertices[best], losses[best])
            if settings.target_loss is not None and losses[best] <= settings.target_loss:
                return Status.CONVERGED
            least_extent = np.maximum(settings.extent_tolerance * width, last_digit(vertices[best]))
            small = settings.extent_tolerance and (np.ptp(vertices, axis=0) <= least_extent).all()
            if limit or small or losses.max() - losses[best] < settings.loss_tolerance:
                return limit

    def _move(self, vertices: Matrix, losses: Vector) -> None:
        """Replace the worst vertex, which is the last, or else shrink the simplex."""
        settings = self._settings
        centre = vertices[:-1].mean(axis=0)

        def towards(point: Vector, factor: float) -> tuple[Vector, float]:
            inside = np.minimum(np.maximum(centre + factor * (point - centre), self._lower), self._upper)
            return inside, self.problem.loss(inside)

        trial, loss = towards(vertices[-1], -settings.reflection)
        if loss < losses[0]:
            farther, farther_loss = towards(trial, settings.expansion)
            if farther_loss < loss:
                trial, loss = farther, farther_loss
        elif loss >= losses[-2]:
            to_beat = min(loss, losses[-1])
            trial, loss = towards(trial if loss < losses[-1] else vertices[-1], settings.contraction)
            if not loss < to_beat:
                vertices[1:] = vertices[0] + settings.shrink * (vertices[1:] - vertices[0])
                losses[1:] = [self.problem.loss(vertex) for vertex in vertices[1:]]
                return
        vertices[-1], losses[-1] = trial, loss
