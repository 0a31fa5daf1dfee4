"""What a model can do away from its estimate: how many shapes it has, and how many parameters it can tell apart."""

import math
from collections.abc import Iterator

import numpy as np

from fitsweep.analysis.information import Information
from fitsweep.analysis.linearisation import Linearisation, design_matrix
from fitsweep.arrays import Indices, Matrix
from fitsweep.status import OK

# Points to sample. Few must do for a model with many parameters or values.
SAMPLES, FEW_SAMPLES, MOST_ENTRIES = 48, 6, 100_000
MANY_PARAMETERS = 12
# A direction counts in a shape if its singular value is above this.
RANK_TOLERANCE = 1e-6


def sampled_tangents(linear: Linearisation) -> list[Matrix]:
    """The weighted derivatives of the predictions at the estimate, and at points near and far where the model works."""
    problem, observed = linear.problem, linear.observed
    is_large = len(linear.point) > MANY_PARAMETERS or linear.design.size > MOST_ENTRIES
    tangents = []
    for point in [*_sampled_points(linear, FEW_SAMPLES if is_large else SAMPLES), linear.point]:
        if problem.evaluate(point) == OK:
            simulation = problem.simulator.simulation
            slopes = problem.objective.transform_slopes(observed, simulation.predictions)
            tangents.append((linear.precisions * slopes)[:, None] * simulation.sensitivities.T)
    return [tangent for tangent in tangents if np.isfinite(tangent).all()]


def count_shapes(tangents: list[Matrix], entries: Indices) -> tuple[float, int]:
    """How many distinct spaces the tangents span in these values, and of what dimension. A linear model has one.

    Each counts by the reciprocal of its overlap with all of them, so that crowded samples count once.
    """
    stacked = np.array(tangents)[:, entries]
    norms = np.linalg.norm(stacked, axis=1, keepdims=True)
    bases, singular_values, _ = np.linalg.svd(stacked / np.where(norms > 1e-150, norms, 1.0), full_matrices=False)
    ranks = (singular_values > RANK_TOLERANCE).sum(axis=1)
    dimension = int(ranks.max())
    full = bases[ranks == dimension, :, :dimension]
    overlaps = np.abs(np.linalg.det(full.transpose(0, 2, 1)[:, None] @ full)).sum(axis=1)
    return float(np.reciprocal(overlaps).sum()), dimension


def estimable_count(linear: Linearisation) -> int:
    """The rank of the design in general position, and the parameters that act only by jumps, such as a step's time.

    The rank at the estimate alone would not charge for a term that the fit has switched off.
    """
    problem, rank = linear.problem, linear.whole.rank
    if rank == len(linear.point):
        return rank
    is_flat = ~linear.design.any(axis=0)
    for point in _nearby_points(linear):
        if problem.evaluate(point) == OK and np.isfinite(design := design_matrix(problem)[0]).all():
            rank = max(rank, Information(design, linear.tolerance).rank)
            is_flat &= ~design.any(axis=0)
    far = _sampled_points(linear, FEW_SAMPLES)
    for place in np.flatnonzero(is_flat)[:MANY_PARAMETERS]:
        moved = np.where(np.arange(len(linear.point)) == place, far, linear.point)
        rank += any(abs(problem.loss(point) - linear.loss) > 10 * linear.loss_error for point in moved)
    problem.evaluate(linear.point)
    return rank


def _nearby_points(linear: Linearisation) -> Iterator[Matrix]:
    space, random = linear.problem.space, np.random.default_rng(0)
    lower, upper = space.limits
    sizes = np.where(space.is_log | (linear.point == 0), 1.0, np.abs(linear.point))
    steps = np.minimum(sizes, upper - lower) * random.uniform(0.1, 0.4, len(space))
    for sign in (1, -1):
        point = linear.point + sign * steps
        yield np.where((point < lower) | (point > upper), linear.point - sign * steps, point)


def _sampled_points(linear: Linearisation, count: int) -> Matrix:
    """Each coordinate lies anywhere in its bounds, or else from 1 to 100 standard errors away."""
    space, random = linear.problem.space, np.random.default_rng(0)
    (lower, upper), shape = space.limits, (count, len(space))
    errors = linear.spreads(np.eye(len(space))) / np.where(space.is_log, linear.values, 1.0)
    sizes = np.where(space.is_log | (linear.point == 0), 1.0, np.abs(linear.point))
    errors = np.where(np.isfinite(errors), errors, 0.1 * sizes)
    steps = errors * random.choice([-1, 1], shape) * 100 ** random.random(shape)
    near = linear.point + np.where(space.is_log, np.clip(steps, -math.log(1e3), math.log(1e3)), steps)
    is_bounded = np.isfinite(space.upper - space.lower) & ~(space.is_log & (space.lower <= 0))
    low, high = np.where(is_bounded, lower, 0.0), np.where(is_bounded, upper, 0.0)
    is_anywhere = is_bounded & ((random.random(shape) < 0.5) | (near < lower) | (near > upper))
    return np.where(is_anywhere, low + (high - low) * random.random(shape), np.clip(near, lower, upper))
