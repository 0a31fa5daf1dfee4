"""What a finished profile shows beyond its limits: whether the data close each side, and whether it is level."""

import math
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.information import Information
from fitsweep.analysis.linearisation import design_matrix
from fitsweep.analysis.profile_walk import Side
from fitsweep.analysis.profiler import Profiler
from fitsweep.analysis.quantities import Move
from fitsweep.analysis.quantity_profile import QuantityProfile
from fitsweep.arrays import Mask, Vector

# A limit rests on other parameters' bounds when freeing them would make the variance there this many times larger.
RESTS_ON_BOUND = 25.0
# The loss is level within this share of its rise to the threshold, and over at least this share of the profile.
LEVEL_RISE, LEVEL_EXTENT = 1e-4, 0.02
# The share of its rise by which the loss at the far end of an open side may lie above the best, if it is still falling.
FALLING = 1e-4


class SideShape(NamedTuple):
    side: Side
    rests_on: tuple[int, ...]  # the parameters whose bounds alone close it
    is_lowest_at_end: bool

    @property
    def is_closed_by_data(self) -> bool:
        return self.side.is_closed and not self.rests_on


class Shape(NamedTuple):
    lower: SideShape
    upper: SideShape
    # The information is singular in this quantity at other points too, and not only at the estimate.
    is_singular: bool = False
    is_level: bool = False
    # Whether the predictions respond to it, rather than jump.
    has_derivative: bool = True

    @property
    def is_valley(self) -> bool:
        """Other parameters make up exactly for a change."""
        return self.is_singular and self.is_level and self.has_derivative


def regular_shape(profile: QuantityProfile) -> Shape:
    """Of a profile that agrees with linear theory."""
    lower, upper = (SideShape(side, (), False) for side in profile.sides)
    return Shape(lower, upper)


def shape_of(profiler: Profiler, profile: QuantityProfile) -> Shape:
    centre, linear = profile.centre, profile.linear
    rise, error = profile.thresholds[0] - centre.loss, min(profiler.least_rise, 10 * linear.loss_error)
    lower, upper = (
        SideShape(side, _resting_on(profiler, profile, side), side.end.loss <= centre.loss + FALLING * rise + error)
        for side in profile.sides
    )
    gradient = np.nan_to_num(profile.quantity.evaluate(linear.values)[1])
    has_derivative = bool(linear.design[:, gradient != 0].any()) or not gradient.any()
    if math.isfinite(linear.whole.variances(gradient[None])[0]):
        return Shape(lower, upper)
    points = [side.end.point for side in profile.sides if side.is_closed] or [centre.point]
    return Shape(
        lower,
        upper,
        is_singular=all(_is_singular_near(profiler, profile, point) for point in points),
        is_level=_is_level(profile, centre.loss + LEVEL_RISE * rise + error),
        has_derivative=has_derivative,
    )


def _is_level(profile: QuantityProfile, ceiling: float) -> bool:
    centre, (lowest, highest) = profile.centre, (side.end.at for side in profile.sides)
    extent = LEVEL_EXTENT * (highest - lowest)
    if np.ptp([visit.at for visit in profile.visited if visit.loss <= ceiling]) >= extent:
        return True
    # The walk may have leapt over all the level part.
    targets = [target for target in (centre.at - extent, centre.at + extent) if lowest < target < highest]
    rise = profile.thresholds[0] - centre.loss
    visits = (profile.quantity.refit(centre.point, Move(target, extent, rise)) for target in targets)
    return any(visit.loss <= ceiling and abs(visit.at - centre.at) > extent / 2 for visit in visits)


def _resting_on(profiler: Profiler, profile: QuantityProfile, side: Side) -> tuple[int, ...]:
    if not side.is_closed:
        return ()
    on_bound = profiler.best.on_bounds(side.end.point)
    if profile.quantity.place is not None:
        on_bound[profile.quantity.place] = False
    if not on_bound.any():
        return ()
    everything = np.ones(len(on_bound), dtype=bool)
    free, held = _variances_at(profiler, profile, side.end.point, everything, ~on_bound)
    return tuple(np.flatnonzero(on_bound).tolist()) if free > RESTS_ON_BOUND * held or math.isinf(free) else ()


def _is_singular_near(profiler: Profiler, profile: QuantityProfile, point: Vector) -> bool:
    """Moved a little in every parameter, so as to be off any fold, bound or coincidence of equal values."""
    space, linear = profiler.space, profile.linear
    effects = np.linalg.norm(linear.design, axis=0)
    noticeable = np.divide(1e-2 * profiler.variation, effects, out=np.zeros(len(space)), where=effects > 0)
    sizes = np.where(
        space.is_log, 0.05, np.minimum(noticeable, 0.05 * np.abs(point - linear.point).clip(min=noticeable))
    )
    lower, upper = space.limits
    shift = sizes * np.random.default_rng(0).uniform(-1, 1, len(space))
    moved = np.where((point + shift > lower) & (point + shift < upper), point + shift, point - shift)
    (variance,) = _variances_at(profiler, profile, np.clip(moved, lower, upper), np.ones(len(space), dtype=bool))
    return not math.isfinite(variance)


def _variances_at(profiler: Profiler, profile: QuantityProfile, point: Vector, *choices: Mask) -> list[float]:
    """The quantity's, with each choice of free parameters. NaN where the model fails."""
    problem = profiler.best.problem
    profiler.budget.left -= 1
    if problem.evaluate(point):
        return [math.nan] * len(choices)
    design, gradient = design_matrix(problem)[0], profile.quantity.evaluate(profiler.space.to_values(point))[1]
    if not np.isfinite(design).all() or not np.isfinite(gradient).all():
        return [math.nan] * len(choices)
    tolerance = profiler.best.tolerance
    return [float(Information(design[:, free], tolerance).variances(gradient[None, free])[0]) for free in choices]
