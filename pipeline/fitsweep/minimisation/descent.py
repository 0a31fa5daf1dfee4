"""What the compiled descents share: the point and its quadratic model, and trial steps.

Steps are measured in `step_scale`, which is 1 for a log parameter and about the magnitude of a linear one, so that a
step of 1 is a large relative change whatever the units.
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

    point: Vector
    residuals: Vector
    jacobian: Matrix
    gradient: Vector
    loss: float = 0.0
    loss_error: float = 0.0
    negligible: float = 0.0  # a fall in the loss that is not worth having
    least_norm: float = 0.0
    squares: float = 0.0
    typical: Vector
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
        width = descent.upper[place] - descent.lower[place]
        descent.typical[place] = abs(coordinate) if coordinate else min(width, 1.0)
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
    descent.negligible = evaluation.floor + descent.tolerance**2 * descent.squares
    descent.least_norm = math.sqrt(evaluation.floor)
    for place, coordinate in enumerate(evaluation.point):
        row = descent.jacobian[place]
        for entry, derivative in enumerate(evaluation.jacobian[place]):
            row[entry] = derivative
        descent.point[place] = coordinate
        descent.gradient[place] = 2 * dot(row, residuals)
        # Near zero a magnitude says nothing, so use the change that would matter to the residuals.
        least = min(descent.typical[place], math.sqrt(descent.squares / (dot(row, row) + 1e-300)))
        # No step can be finer than the last digit of the parameter.
        descent.negligible += dot(row, row) * (2 * EPSILON * max(abs(coordinate), descent.is_log[place])) ** 2
        descent.step_scale[place] = 1.0 if descent.is_log[place] else max(abs(coordinate), least, 1e-300)
    build_model(descent, descent.solver, descent.residuals, descent.jacobian)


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


@kernel
def best_share_of_step(descent: Descent, fall: float) -> float:
    """The line search: where along the step the parabola through its ends and first slope is lowest."""
    slope = 0.0
    for place, step in enumerate(descent.solver.step):
        slope += descent.gradient[place] * descent.step_scale[place] * step
    return 0.5 * slope / (slope + fall)
