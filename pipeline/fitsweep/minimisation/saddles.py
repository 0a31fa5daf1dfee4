"""Tests whether a compiled descent has ended on a saddle or a maximum, and steps off it.

Gauss-Newton's model is convex, so it stops on a saddle only where it is blind: along a direction in which the Jacobian
is all but zero. Most fits have no such direction and evaluate nothing here. Otherwise the gradient is evaluated a short
way along each, which gives the true curvature among them. Any one or two that curve down are tried on the loss itself.
"""

import math

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.minimisation.bounded_least_squares import BoundedLeastSquares, new_bounded_least_squares, reveal_rank
from fitsweep.minimisation.descent import Descent, adopt_trial, least_clear_fall, try_from
from fitsweep.native import Callback, Struct, entry_point, kernel
from fitsweep.native.sums import dot
from fitsweep.status import OK

# A column is blind if the part that the others lack is below this share of the column, or of the residuals.
BLIND = 1e-4
# A probe is this share of the parameters' extents, unless that changes the residuals by more than the next share.
PROBE, LARGEST_CHANGE = 1e-3, 1e-2
MOST_SHORTENINGS = 12
# The first step off a saddle aims to gain this share of the loss.
FIRST_GAIN = 0.1


class SaddleTest(Struct):
    descent: Descent
    solver: BoundedLeastSquares  # the descent's model, without the parameters that a bound holds
    is_held: Indices
    step: Vector
    trial: Vector

    # A row for each blind direction. Steps and gradients are in step scales.
    count: int = 0
    probes: Matrix
    gradient_changes: Matrix
    errors: Vector  # how far the curvature along the probe may be off
    is_one_sided: Indices  # whether a bound forbids the opposite step


def bind_saddle_test(descent: Descent) -> Callback:
    """The callback gives 1 if it has moved the descent to a clearly lower point, and otherwise 0."""
    count = len(descent.point)
    test = SaddleTest(
        descent=descent,
        solver=new_bounded_least_squares(count, 0),
        is_held=np.zeros(count, dtype=np.int64),
        step=np.zeros(count),
        trial=np.zeros(count),
        probes=np.zeros((count, count)),
        gradient_changes=np.zeros((count, count)),
        errors=np.zeros(count),
        is_one_sided=np.zeros(count, dtype=np.int64),
    )
    return _leave_saddle.bind(test)


@entry_point()
def _leave_saddle(test: SaddleTest) -> int:
    descent, solver = test.descent, test.solver
    if FIRST_GAIN * descent.squares <= least_clear_fall(descent):
        return 0
    _factorise_free_columns(test)
    test.count = 0
    for position in range(solver.entered, len(test.step)):
        if not test.is_held[solver.order[position]]:
            _set_blind_direction(test, position)
            _probe(test)
    curvature = _set_most_concave_direction(test)
    return 1 if curvature < 0 and _step_off(test, curvature) else 0


@kernel
def _factorise_free_columns(test: SaddleTest) -> None:
    descent, solver = test.descent, test.solver
    for place, here in enumerate(descent.point):
        lower, upper, slope = descent.lower[place], descent.upper[place], descent.gradient[place]
        is_pressed = (here <= lower and slope > 0) or (here >= upper and slope < 0)
        is_held = lower >= upper or (is_pressed and abs(slope) * descent.step_scale[place] > least_clear_fall(descent))
        test.is_held[place] = is_held
        solver.norms[place] = descent.solver.norms[place]
        for row in range(len(descent.point)):
            solver.triangle[place, row] = 0.0 if is_held else descent.solver.triangle[place, row]
    reveal_rank(solver, BLIND, BLIND * math.sqrt(descent.squares))


@kernel
def _set_blind_direction(test: SaddleTest, position: int) -> None:
    """Move the parameter at this position beyond the rank, and those within it so as to undo its effect."""
    descent, order, tableau, step = test.descent, test.solver.order, test.solver.tableau, test.step
    for place in range(len(step)):
        step[place] = 0.0
    step[order[position]] = 1.0
    for row in range(test.solver.entered - 1, -1, -1):
        total = tableau[order[position], row]
        for later in range(row + 1, test.solver.entered):
            total += tableau[order[later], row] * step[order[later]]
        step[order[row]] = -total / tableau[order[row], row]
    longest = 0.0
    for place in range(len(step)):
        longest = max(longest, abs(step[place]) * descent.step_scale[place] / descent.extent[place])
    _multiply(step, PROBE / longest)


@kernel
def _probe(test: SaddleTest) -> None:
    """Evaluate the step, shortened until the residuals hardly change, and keep it as the next probe."""
    descent, step = test.descent, test.step
    if _overshoot(descent, step, -1.0) < _overshoot(descent, step, 1.0):
        _multiply(step, -1.0)
    largest = LARGEST_CHANGE * math.sqrt(descent.squares)
    for _ in range(MOST_SHORTENINGS):
        try_from(descent, descent.point, step)
        change = _residual_change(descent) if descent.trial_status == OK else 100 * largest
        if change <= largest:
            _keep_probe(test)
            return
        _multiply(step, 0.3 * math.sqrt(largest / change))


@kernel
def _keep_probe(test: SaddleTest) -> None:
    descent, evaluation, row = test.descent, test.descent.evaluation, test.count
    effect = 0.0
    for place, step_scale in enumerate(descent.step_scale):
        test.probes[row, place] = (evaluation.point[place] - descent.point[place]) / step_scale
        gradient = 2 * dot(evaluation.jacobian[place], evaluation.residuals)
        test.gradient_changes[row, place] = (gradient - descent.gradient[place]) * step_scale
        effect += abs(test.probes[row, place]) * test.solver.norms[place]
    test.errors[row] = descent.rank_tolerance * effect * math.sqrt(descent.squares)
    test.is_one_sided[row] = _overshoot(descent, test.step, -1.0) > 0.5 * PROBE
    test.count += 1


@kernel
def _set_most_concave_direction(test: SaddleTest) -> float:
    """Put it in `step`, and return the second-order change of the loss over it; or 0 if no direction curves down."""
    least = 0.0
    for first in range(test.count):
        for second in range(first + 1):
            # The eigenvector of the lesser eigenvalue of two probes' curvatures.
            own, other = _curvature(test, first, first), _curvature(test, second, second)
            shared = _curvature(test, first, second) if second < first else 0.0
            angle = 0.5 * math.atan2(-2 * shared, other - own) if second < first else 0.0
            along_first, along_second = math.cos(angle), math.sin(angle)
            if along_second < 0 and test.is_one_sided[second]:
                if test.is_one_sided[first]:
                    continue
                along_first, along_second = -along_first, -along_second
            curvature = own * along_first**2 + 2 * shared * along_first * along_second + other * along_second**2
            error = abs(along_first) * test.errors[first] + abs(along_second) * test.errors[second]
            # A slight coupling is of higher order, and would not hold over the long step off the saddle.
            is_worthwhile = second == first or curvature < 2 * min(own, other)
            if is_worthwhile and curvature < min(least, -error):
                least = curvature
                for place in range(len(test.step)):
                    test.step[place] = along_first * test.probes[first, place]
                    test.step[place] += along_second * test.probes[second, place]
    return least


@kernel
def _curvature(test: SaddleTest, first: int, second: int) -> float:
    """Half the Hessian between two probes."""
    one_way = dot(test.probes[first], test.gradient_changes[second])
    return 0.25 * (one_way + dot(test.probes[second], test.gradient_changes[first]))


@kernel
def _step_off(test: SaddleTest, curvature: float) -> bool:
    """Backtrack along the step for as long as its curvature promises a clear fall."""
    descent, step = test.descent, test.step
    length = math.sqrt(FIRST_GAIN * descent.squares / -curvature)
    for place, part in enumerate(step):
        width = descent.upper[place] - descent.lower[place]
        room = 1.0 if descent.is_log[place] else width / descent.step_scale[place]
        if abs(part) * length > room:
            length = room / abs(part)
    while -curvature * length**2 > least_clear_fall(descent) and length < math.inf:
        for place, part in enumerate(step):
            test.trial[place] = length * part
        if try_from(descent, descent.point, test.trial) > least_clear_fall(descent):
            adopt_trial(descent)
            return True
        length *= 0.25
    return False


@kernel
def _overshoot(descent: Descent, step: Vector, sign: float) -> float:
    """How far the step, or its opposite, would leave the bounds, as a share of the parameters' extents."""
    worst = 0.0
    for place, here in enumerate(descent.point):
        there = here + sign * step[place] * descent.step_scale[place]
        worst = max(worst, max(descent.lower[place] - there, there - descent.upper[place]) / descent.extent[place])
    return worst


@kernel
def _residual_change(descent: Descent) -> float:
    squares = 0.0
    for entry, residual in enumerate(descent.evaluation.residuals):
        squares += (residual - descent.residuals[entry]) ** 2
    return math.sqrt(squares)


@kernel
def _multiply(step: Vector, factor: float) -> None:
    for place in range(len(step)):
        step[place] *= factor
