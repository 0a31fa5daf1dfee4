"""Points along a valley of equally good fits, for a design that must not depend on where the search stopped."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.refit import Refitter, loss_unit
from fitsweep.analysis.solutions import TIED
from fitsweep.arrays import Vector
from fitsweep.objectives.space import Space

MOST_WALKED, MOST_SLIDES, MOST_ITERATIONS = 6, 30, 60
# A parameter is held at these shares of the way from the middle of the valley to each end of its range.
_STOPS = (0.25, 0.5, 0.75, 1.0)
# A range with no bound reaches this factor from the middle.
OPEN_RANGE = 100.0


class Valley(NamedTuple):
    """In the user's units."""

    middle: Vector
    points: list[Vector]


def explore_valley(linear: Linearisation, loose: Sequence[int], guess: Vector) -> Valley:
    """The middle is the best fit nearest to the guesses of the `loose` parameters, or the centres of their bounds.

    The other points have one of them moved and the rest refitted, and lie within a standard error's worth of loss.
    """
    problem, space = linear.problem, linear.problem.space
    refitter, unit = Refitter.of_fit(problem, MOST_ITERATIONS), loss_unit(problem, linear.loss)
    slack = 10 * linear.loss_error
    start, middle = linear.point.copy(), linear.point
    start[list(loose)] = _centre(space, guess, linear.point)[list(loose)]
    # Holding one of them first keeps the refit near the centre, and so on the best fit's side of any barrier.
    for held in ((), *((place,) for place in loose[:MOST_WALKED])):
        if (refit := refitter.refit(start, held)).loss <= linear.loss + TIED * unit + slack:
            middle = refit.point
            break
    middle = _slide(linear, refitter, middle, start, linear.loss + TIED * unit + slack)
    points = []
    for place in loose[:MOST_WALKED]:
        for end in _ends(space, place, middle[place]):
            points += _walk(refitter, middle, place, end, linear.loss + unit + slack)
    return Valley(space.to_values(middle), [space.to_values(point) for point in points])


def _slide(linear: Linearisation, refitter: Refitter, point: Vector, centre: Vector, ceiling: float) -> Vector:
    """To the point nearest the centre, along the directions that the data do not see at all."""
    space, share = linear.problem.space, 1.0
    widths = np.where(_is_bounded(space).all(axis=0), space.upper - space.lower, np.abs(centre))
    widths = np.where(space.is_log | (widths == 0), 1.0, widths)
    for _ in range(MOST_SLIDES):
        here = Linearisation(linear.problem, space.to_values(point), linear.settings)
        unseen = (
            null_space(np.linalg.qr(here.design / here.whole.norms, mode="r"), here.tolerance)
            / here.whole.norms[:, None]
        )
        directions = np.linalg.qr(unseen / (np.where(space.is_log, here.values, 1.0) * widths)[:, None])[0]
        step = directions @ (directions.T @ ((centre - point) / widths))
        if not share * np.abs(step).max() > 1e-6:
            break
        refit = refitter.refit(point + share * step * widths)
        is_nearer = np.linalg.norm((refit.point - centre) / widths) < np.linalg.norm((point - centre) / widths)
        if refit.loss <= ceiling and is_nearer:
            point, share = refit.point, 2 * share
        else:
            share /= 4
    return point


def _centre(space: Space, guess: Vector, fallback: Vector) -> Vector:
    lower, upper = space.limits
    centre = np.where(_is_bounded(space).all(axis=0), (lower + upper) / 2, fallback)
    return np.where(np.isnan(guess), centre, space.to_point(guess))


def _is_bounded(space: Space) -> np.ndarray:
    """Below and above."""
    return np.array([np.isfinite(space.lower) & ~(space.is_log & (space.lower <= 0)), np.isfinite(space.upper)])


def _ends(space: Space, place: int, middle: float) -> Vector:
    if space.is_log[place]:
        unbounded = middle + np.log(OPEN_RANGE) * np.array([-1, 1])
    else:
        unbounded = np.sort([middle / OPEN_RANGE, middle * OPEN_RANGE]) if middle else np.array([-1.0, 1.0])
    return np.where(_is_bounded(space)[:, place], np.array(space.limits)[:, place], unbounded)


def _walk(refitter: Refitter, start: Vector, place: int, end: float, ceiling: float) -> list[Vector]:
    """Where a step leaves the valley, a few shorter ones look for its end."""
    points, here = list[Vector](), start

    def step_to(target: float) -> bool:
        nonlocal here
        ahead = here.copy()
        ahead[place] = target
        refit = refitter.refit(ahead, [place])
        if refit.loss <= ceiling:
            here = refit.point
            points.append(here)
        return refit.loss <= ceiling

    for stop in _STOPS:
        beyond = start[place] + stop * (end - start[place])
        if not step_to(beyond):
            for _ in range(4):
                halfway = (here[place] + beyond) / 2
                beyond = beyond if step_to(halfway) else halfway
            break
    return points
