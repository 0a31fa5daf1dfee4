"""What the compiled descents share: the point and its quadratic model, and trial steps.

Steps are measured in `step_scale`, so that a step of 1 is a large change whatever the unit and origin. For a log
parameter it is 1. For a linear one it is the change that would move the residuals by a few times their size, plus twice
the distance lately covered, which lets steps grow along a valley; but no more than the parameter's extent, which
follows from its bounds.
"""

import math

from fitsweep.arrays import EPSILON, Indices, Matrix, Vector
from fitsweep.minimisation.bounded_least_squares import (
    BoundedLeastSquares,
    solve_within_bounds,
    triangulate,
)
from fitsweep.minimisation.monitor import Monitor, report
from fitsweep.native import Callback, Struct, inline_kernel, invoke, kernel
from fitsweep.native.sums import dot
from fitsweep.objectives.evaluation import Evaluation
from fitsweep.status import OK

RIDGE_STIFFNESS = 1e8
COARSE_TOLERANCE = 1e-3
# This share of the mean square is gained by a move of a thousandth of a standard error.
INVISIBLE = 1e-6
# With no progress left, a point is a minimum if no move gains this share of the loss.
STATIONARY = 1e-7
# The parts of a linear step scale, and the share of a stride that each iteration keeps.
TELLING_CHANGES, STRIDES, FIRST_CLEARANCES = 3.0, 2.0, 30.0
STRIDE_MEMORY = 0.8
# A step scale is at least this many times the rounding of its parameter.
LEAST_DIGITS = 1e3


class Descent(Struct):
    evaluation: Evaluation
    evaluate: Callback
    monitor: Monitor
    solver: BoundedLeastSquares
    lower: Vector
    upper: Vector
    is_log: Indices
    tolerance: float
    rank_tolerance: float
    leave_saddle: Callback  # its function is zero where saddles are not looked for

    point: Vector
    residuals: Vector
    jacobian: Matrix
    gradient: Vector
    loss: float = 0.0
    loss_error: float = 0.0
    negligible: float = 0.0  # a fall in the loss that is not worth having
    least_norm: float = 0.0
    squares: float = 0.0
    first_extent: Vector  # zero while it is unknown
    extent: Vector  # the most that the step scale may be
    stride: Vector  # how far each parameter has moved lately
    step_scale: Vector
    reach: Vector  # how many times the radius each parameter may move, up to a step of 1

    trial_status: int = 0
    fruitless: int = 0
    trials: int = 0
    loss_before: float = math.inf
    ridge: Vector  # the jump of the gradient across a kink that steps are to follow, or zeros
    loss_at_ridge: float = math.nan


@kernel
def begin(descent: Descent) -> int:
    """Evaluate the start, which is in `point`."""
    for place, coordinate in enumerate(descent.point):
        descent.evaluation.point[place] = coordinate
        descent.ridge[place] = 0.0
        descent.reach[place] = 1.0
        descent.first_extent[place] = _first_extent(descent, place)
        descent.stride[place] = 0.0
    descent.trials = descent.fruitless = 0
    descent.loss_before = math.inf
    descent.loss_at_ridge = math.nan
    descent.solver.entered = -1
    status = invoke(descent.evaluate)
    if status != OK:
        report(descent.monitor, descent.point, math.nan)
        return status
    adopt_trial(descent)
    return report(descent.monitor, descent.point, descent.loss)


@kernel
def adopt_trial(descent: Descent) -> None:
    """Move to the point that was evaluated last, and build the model there."""
    evaluation, residuals = descent.evaluation, descent.residuals
    for entry, residual in enumerate(evaluation.residuals):
        residuals[entry] = residual
    descent.loss = evaluation.loss
    descent.loss_error = evaluation.loss_error
    descent.squares = dot(residuals, residuals)
    descent.negligible = _negligible_error(descent) + descent.tolerance**2 * descent.squares
    descent.least_norm = math.sqrt(evaluation.floor)
    for place, coordinate in enumerate(evaluation.point):
        row = descent.jacobian[place]
        for entry, derivative in enumerate(evaluation.jacobian[place]):
            row[entry] = derivative
        descent.stride[place] = STRIDE_MEMORY * descent.stride[place] + abs(coordinate - descent.point[place])
        descent.point[place] = coordinate
        descent.gradient[place] = 2 * dot(row, residuals)
        curvature = dot(row, row)
        # No step can be finer than the last digit of the parameter.
        descent.negligible += curvature * last_digit(descent, place) ** 2
        _set_step_scale(descent, place, curvature)
    build_model(descent, descent.solver, descent.residuals, descent.jacobian)


@inline_kernel
def _negligible_error(descent: Descent) -> float:
    """The floor; but a large baseline inflates that, so in a fit to noisy data it may stop no visible move."""
    floor = descent.evaluation.floor
    if descent.squares < 100 * floor or descent.tolerance >= COARSE_TOLERANCE:
        return floor
    return min(floor, INVISIBLE * descent.squares / len(descent.residuals))


@inline_kernel
def last_digit(descent: Descent, place: int) -> float:
    return 2 * EPSILON * max(abs(descent.point[place]), descent.is_log[place])


@inline_kernel
def _clearance(descent: Descent, place: int) -> float:
    """The distance to the nearer bound. Where there is none, zero is the only place at which the model may break."""
    here = descent.point[place]
    distance = min(here - descent.lower[place], descent.upper[place] - here)
    return distance if distance < math.inf else abs(here)


@inline_kernel
def _first_extent(descent: Descent, place: int) -> float:
    """Half the bounds' width, unless the start is so near to one that the other only stands in for an open end."""
    width, clearance = descent.upper[place] - descent.lower[place], _clearance(descent, place)
    if width == math.inf:
        return clearance
    return min(0.5 * width, FIRST_CLEARANCES * clearance) if clearance else width


@inline_kernel
def _set_step_scale(descent: Descent, place: int, curvature: float) -> None:
    if descent.is_log[place]:
        descent.extent[place] = descent.step_scale[place] = 1.0
        return
    # The change that would move the residuals by their own size.
    telling = math.sqrt((descent.squares + descent.least_norm**2) / curvature) if curvature > 1e-300 else math.inf
    if not descent.first_extent[place] and telling < math.inf:
        descent.first_extent[place] = telling
    # Close to a bound the distance from it says nothing.
    extent = max(_clearance(descent, place), min(descent.first_extent[place], telling))
    width, onward = descent.upper[place] - descent.lower[place], STRIDES * descent.stride[place]
    if width < math.inf:
        extent = max(extent, min(onward, width))
    # With nothing to go by, the parameter has no effect here, so any scale gives the same step.
    extent = extent or 1.0
    scale = min(extent, TELLING_CHANGES * telling + onward)
    least = max(LEAST_DIGITS * last_digit(descent, place), 1e-300)
    descent.extent[place], descent.step_scale[place] = max(extent, least), max(scale, least)


@kernel
def build_model(descent: Descent, solver: BoundedLeastSquares, residuals: Vector, jacobian: Matrix) -> None:
    """Factorise the scaled Jacobian into `solver`, with one stiff row that keeps steps along any ridge."""
    columns = solver.columns
    count = len(residuals)
    across = 0.0
    for place in range(len(columns)):
        is_parameter = place < len(descent.point)
        source, factor = (jacobian[place], descent.step_scale[place]) if is_parameter else (residuals, 1.0)
        for entry in range(count):
            columns[place, entry] = factor * source[entry]
        for entry in range(count, columns.shape[1]):
            columns[place, entry] = 0.0
        across += (descent.ridge[place] * factor) ** 2 if is_parameter else 0.0
    if across > 0:
        stiffness = RIDGE_STIFFNESS * math.sqrt(descent.squares / across)
        for place in range(len(descent.point)):
            columns[place, count] = stiffness * descent.ridge[place] * descent.step_scale[place]
    triangulate(solver)


@inline_kernel
def propose(descent: Descent, radius: float, damping: float) -> float:
    """Find the step within the bounds and the radius, and return the fall in the loss that the model predicts."""
    return propose_from(descent, descent.solver, descent.point, radius, damping)


@kernel
def propose_from(descent: Descent, solver: BoundedLeastSquares, origin: Vector, radius: float, damping: float) -> float:
    for place, coordinate in enumerate(origin):
        side = max(radius, min(radius * descent.reach[place], 1.0))
        if not descent.is_log[place] and descent.upper[place] > descent.lower[place]:
            # A leap from one bound to the other would often land on a plateau.
            width = (descent.upper[place] - descent.lower[place]) / descent.step_scale[place]
            side = min(side, 0.5 * width)
        solver.low[place] = max((descent.lower[place] - coordinate) / descent.step_scale[place], -side)
        solver.high[place] = min((descent.upper[place] - coordinate) / descent.step_scale[place], side)
    return solve_within_bounds(solver, damping) + damping * dot(solver.step, solver.step)


@inline_kernel
def step_length(descent: Descent) -> float:
    length = 0.0
    for place, step in enumerate(descent.solver.step):
        length = max(length, abs(step) / descent.reach[place])
    return length


@inline_kernel
def try_step(descent: Descent) -> float:
    """Evaluate the proposed step, and return how far the loss falls: minus infinity if the model fails there."""
    return try_from(descent, descent.point, descent.solver.step)


@kernel
def try_from(descent: Descent, origin: Vector, steps: Vector) -> float:
    evaluation = descent.evaluation
    for place, step in enumerate(steps):
        here, step_scale = origin[place], descent.step_scale[place]
        lower, upper = descent.lower[place], descent.upper[place]
        if step <= (lower - here) / step_scale:
            evaluation.point[place] = lower
        elif step >= (upper - here) / step_scale:
            evaluation.point[place] = upper
        else:
            evaluation.point[place] = min(max(here + step * step_scale, lower), upper)
    descent.trial_status = invoke(descent.evaluate)
    if descent.trial_status != OK:
        return -math.inf
    fall = descent.loss - evaluation.loss
    if abs(fall) > descent.loss_error:
        return fall
    # The difference is lost in the loss's error, but the gradients at both ends still measure it.
    by_gradients = 0.0
    for place, coordinate in enumerate(evaluation.point):
        at_both_ends = descent.gradient[place] + 2 * dot(evaluation.jacobian[place], evaluation.residuals)
        by_gradients -= 0.5 * at_both_ends * (coordinate - descent.point[place])
    return by_gradients if abs(by_gradients - fall) <= 2 * descent.loss_error else fall


@inline_kernel
def least_clear_fall(descent: Descent) -> float:
    """A smaller fall in the loss does not show that the point is no minimum."""
    return STATIONARY * descent.squares + 10 * descent.loss_error + descent.negligible


@kernel
def best_share_of_step(descent: Descent, fall: float) -> float:
    """The line search: where along the step the parabola through its ends and first slope is lowest."""
    slope = 0.0
    for place, step in enumerate(descent.solver.step):
        slope += descent.gradient[place] * descent.step_scale[place] * step
    return 0.5 * slope / (slope + fall)
