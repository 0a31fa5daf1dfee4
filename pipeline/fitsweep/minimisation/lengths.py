"""How large a change of a parameter is, for the methods written in Python, whatever its unit and origin."""

import numpy as np

from fitsweep.arrays import EPSILON, Vector
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.problem import Problem
from fitsweep.objectives.space import Space
from fitsweep.status import OK

# No step scale is more than this many telling changes, however wide the bounds or far the origin.
MOST_TELLING_CHANGES = 10.0


def last_digit(point: Vector) -> Vector:
    """No step or stop can be finer."""
    return 2 * EPSILON * np.abs(point)


def clearance(space: Space, point: Vector) -> Vector:
    """The distance to the nearer bound. Where there is none, zero is the only place at which the model may break."""
    lower, upper = space.limits
    distance = np.minimum(point - lower, upper - point)
    return np.where(np.isfinite(distance), distance, np.abs(point))


def data_variation(problem: FitProblem) -> Vector:
    """The measurements less their response's mean, weighted as the residuals of the last evaluation are."""
    observations, targets = problem.setup.observations, problem.targets
    response = observations.response
    means = np.bincount(response, targets) / np.maximum(np.bincount(response), 1)
    precisions = problem.objective.precisions(observations, problem.last_predictions, problem.noise_estimates)
    return (targets - means[response]) * precisions / problem.scales


def telling_change(problem: FitProblem) -> Vector:
    """At the last evaluation, the change that moves the predictions as much as the data vary, or as they miss them.

    It is infinite for a parameter that has no effect.
    """
    evaluation = problem.evaluation
    size = max(np.linalg.norm(evaluation.residuals), np.linalg.norm(data_variation(problem)))
    slopes = np.linalg.norm(evaluation.jacobian, axis=1)
    return np.divide(size, slopes, out=np.full(len(slopes), np.inf), where=(slopes > 1e-150) & (size > 0))


def telling_change_at(problem: Problem, point: Vector) -> Vector:
    """Infinite also where there are no data or the model fails. Log parameters alone cost no evaluation."""
    if isinstance(problem, FitProblem) and not problem.space.is_log.all() and problem.evaluate(point) == OK:
        return np.where(problem.space.is_log, np.inf, telling_change(problem))
    return np.full(len(point), np.inf)


def large_change(space: Space, point: Vector, telling: Vector) -> Vector:
    """The width of the bounds, or else the clearance; but within reason of the telling change, where that is known."""
    width = space.upper - space.lower
    is_bounded = np.isfinite(width) & (width > 0)
    distance = clearance(space, point)
    # Bounds that are vast beside the value only stand in for open ends.
    is_vast = (width > 1e4 * np.abs(point)) & (point != 0)
    length = np.where(is_bounded, np.where(is_vast, np.abs(point), width), distance)
    length = np.where(length > 1e3 * last_digit(point), length, 0.0)

    least = np.where(is_bounded, np.minimum(width, telling), np.where(length > 0, 0.0, telling))
    length = np.where(np.isfinite(telling), np.clip(length, least, MOST_TELLING_CHANGES * telling), length)
    # With nothing to go by, any first step will do.
    length = np.where(length > 0, length, np.where(point != 0, np.abs(point), 1.0))
    return np.where(space.is_log, 1.0, np.maximum(length, 1e3 * last_digit(point)))


def step_scale(problem: Problem, point: Vector) -> Vector:
    """What counts as a large change of each coordinate."""
    telling = telling_change_at(problem, point)
    scale = large_change(problem.space, point, telling)
    if not isinstance(problem, FitProblem):
        return _limited_by_curvature(problem, point, scale)
    # These are either on a plateau, or merely close to zero, which must not make their steps tiny.
    doubtful = np.flatnonzero(np.isfinite(telling) & (scale < 1e-3 * telling)).tolist()
    for place in doubtful:
        if _acts_linearly(problem, point, place, 0.1 * telling[place]):
            scale[place] = telling[place]
    return scale


def _acts_linearly(problem: FitProblem, point: Vector, place: int, change: float) -> bool:
    """Whether the slopes by one parameter hold over this change. It leaves the problem at the point."""
    lower, upper = problem.space.limits
    moved = point.copy()
    moved[place] += change if point[place] + change <= upper[place] else -change
    if moved[place] < lower[place]:
        return False
    slopes = problem.simulator.simulation.sensitivities[place].copy()
    has_failed = problem.evaluate(moved) != OK
    difference = problem.simulator.simulation.sensitivities[place] - slopes
    problem.evaluate(point)
    return not has_failed and bool(np.linalg.norm(difference) < 0.5 * np.linalg.norm(slopes))


def _limited_by_curvature(problem: Problem, point: Vector, scale: Vector) -> Vector:
    """A goal has no data to show that a magnitude is only a far origin, but the loss's curvature may."""
    space = problem.space
    is_open = ~space.is_log & np.isinf(space.lower) & np.isinf(space.upper)
    if not is_open.any():
        return scale
    places = np.arange(len(point))
    here = problem.derivatives(point, places)
    curvatures = np.zeros(len(point))
    for place in np.flatnonzero(is_open):
        moved = point.copy()
        moved[place] += 1e-9 * scale[place]
        there = problem.derivatives(moved, places)
        if not (here.status or there.status):
            curvatures[place] = abs(there.gradient[place] - here.gradient[place]) / (moved[place] - point[place])
    effects = curvatures * scale**2 + np.abs(here.gradient) * scale
    limited = scale.copy()
    for place in np.flatnonzero(curvatures):
        of_others = effects[(places != place) & (effects > 0)]
        usual = max(abs(here.loss), min(of_others, default=0.0))
        if effects[place] > 1e6 * usual > 0:
            limited[place] = min(scale[place], np.sqrt(usual / curvatures[place]))
    return np.maximum(limited, 1e3 * last_digit(point))
