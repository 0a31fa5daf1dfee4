"""What the compiled descents share: the point and its quadratic model, trial steps, and the tests for stopping.

Steps are measured in `scale`, which is 1 for a log parameter and about the magnitude of a linear one, so that a step
of 1 is a large relative change whatever the units.
"""

import math

from fitsweep.arrays import EPSILON, Indices, Matrix, Vector
from fitsweep.minimisation.bounded_least_squares import BoxSolver, reveal_rank, solve_in_box, triangulate
from fitsweep.minimisation.monitor import Monitor, report
from fitsweep.native import Callback, Struct, inline_kernel, invoke, kernel
from fitsweep.objectives.evaluation import Evaluation, dot
from fitsweep.status import OK, Status

# With no progress left, a point is a minimum if moving one parameter promises less than this share of the loss.
STATIONARY = 1e-7
MOST_FRUITLESS_TRIALS = 8
# Along a valley with no end, the descent stops when this many trials gain less than this share of the loss.
CREEP_TRIALS, CREEP = 50, 1e-8
KINK_PROBE, RIDGE_STIFFNESS = 1e-6, 1e8


class Descent(Struct):
    evaluation: Evaluation
    evaluate: Callback
    monitor: Monitor
    solver: BoxSolver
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
    noise: float = 0.0
    negligible: float = 0.0  # a fall in the loss that is not worth having
    least_norm: float = 0.0
    squares: float = 0.0
    typical: Vector
    scale: Vector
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
        descent.evaluation.point[place], descent.ridge[place], descent.reach[place] = coordinate, 0.0, 1.0
        descent.typical[place] = (
            abs(coordinate) if coordinate else min(descent.upper[place] - descent.lower[place], 1.0)
        )
    descent.fruitless, descent.loss_at_ridge, descent.solver.entered = 0, math.nan, -1
    descent.trials, descent.loss_before = 0, math.inf
    status = invoke(descent.evaluate)
    if status != OK:
        report(descent.monitor, descent.point, math.nan)
        return status
    adopt_trial(descent)
    return report(descent.monitor, descent.point, descent.loss)


@kernel
def adopt_trial(descent: Descent) -> None:
    evaluation, residuals = descent.evaluation, descent.residuals
    for entry, residual in enumerate(evaluation.residuals):
        residuals[entry] = residual
    descent.loss, descent.noise, descent.squares = evaluation.loss, evaluation.loss_error, dot(residuals, residuals)
    descent.negligible = evaluation.floor + descent.tolerance**2 * descent.squares
    descent.least_norm = math.sqrt(evaluation.floor)
    for place, coordinate in enumerate(evaluation.point):
        row = descent.jacobian[place]
        for entry, slope in enumerate(evaluation.jacobian[place]):
            row[entry] = slope
        descent.point[place], descent.gradient[place] = coordinate, 2 * dot(row, residuals)
        # Near zero a magnitude says nothing, so use the change that would matter to the residuals.
        least = min(descent.typical[place], math.sqrt(descent.squares / (dot(row, row) + 1e-300)))
        # No step can be finer than the last digit of the parameter.
        descent.negligible += dot(row, row) * (2 * EPSILON * max(abs(coordinate), descent.is_log[place])) ** 2
        descent.scale[place] = 1.0 if descent.is_log[place] else max(abs(coordinate), least, 1e-300)
    build_model(descent, descent.solver, descent.residuals, descent.jacobian)


@kernel
def build_model(descent: Descent, solver: BoxSolver, residuals: Vector, jacobian: Matrix) -> None:
    columns, count, across = solver.columns, len(residuals), 0.0
    for place in range(len(columns)):
        is_parameter = place < len(descent.point)
        source, factor = (jacobian[place], descent.scale[place]) if is_parameter else (residuals, 1.0)
        for entry in range(count):
            columns[place, entry] = factor * source[entry]
        for entry in range(count, columns.shape[1]):
            columns[place, entry] = 0.0
        across += (descent.ridge[place] * factor) ** 2 if is_parameter else 0.0
    if across > 0:
        stiffness = RIDGE_STIFFNESS * math.sqrt(descent.squares / across)
        for place in range(len(descent.point)):
            columns[place, count] = stiffness * descent.ridge[place] * descent.scale[place]
    triangulate(solver)


@inline_kernel
def propose(descent: Descent, radius: float, damping: float) -> float:
    """Find the step within the bounds and the radius, and return the fall in the loss that the model predicts."""
    return propose_from(descent, descent.solver, descent.point, radius, damping)


@kernel
def propose_from(descent: Descent, solver: BoxSolver, origin: Vector, radius: float, damping: float) -> float:
    for place, coordinate in enumerate(origin):
        side = max(radius, min(radius * descent.reach[place], 1.0))
        solver.low[place] = max((descent.lower[place] - coordinate) / descent.scale[place], -side)
        solver.high[place] = min((descent.upper[place] - coordinate) / descent.scale[place], side)
    return solve_in_box(solver, damping) + damping * dot(solver.step, solver.step)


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
        here, scale, lower, upper = origin[place], descent.scale[place], descent.lower[place], descent.upper[place]
        inside = min(max(here + step * scale, lower), upper)
        on_lower, on_upper = step <= (lower - here) / scale, step >= (upper - here) / scale
        evaluation.point[place] = lower if on_lower else upper if on_upper else inside
    descent.trial_status = invoke(descent.evaluate)
    if descent.trial_status != OK:
        return -math.inf
    fall = descent.loss - evaluation.loss
    if abs(fall) > descent.noise:
        return fall
    # The difference is lost in noise, but the slopes at both ends still measure it.
    by_slopes = 0.0
    for place, coordinate in enumerate(evaluation.point):
        slopes = descent.gradient[place] + 2 * dot(evaluation.jacobian[place], evaluation.residuals)
        by_slopes -= 0.5 * slopes * (coordinate - descent.point[place])
    return by_slopes if abs(by_slopes - fall) <= 2 * descent.noise else fall


@kernel
def best_share_of_step(descent: Descent, fall: float) -> float:
    """The line search: where along the step the parabola through its ends and first slope is lowest."""
    slope = 0.0
    for place, step in enumerate(descent.solver.step):
        slope += descent.gradient[place] * descent.scale[place] * step
    return 0.5 * slope / (slope + fall)


@kernel
def _best_single_move(descent: Descent, reach: float) -> float:
    """The largest fall that the model promises for one parameter alone. Linear ones may go `reach` scales."""
    best = 0.0
    for place, coordinate in enumerate(descent.point):
        curvature, slope = dot(descent.jacobian[place], descent.jacobian[place]), descent.gradient[place]
        if curvature > 1e-300:
            limit = 1.0 if descent.is_log[place] else reach * descent.scale[place]
            low, high = max(descent.lower[place] - coordinate, -limit), min(descent.upper[place] - coordinate, limit)
            move = min(max(-0.5 * slope / curvature, low), high)
            best = max(best, -move * (slope + curvature * move))
    return best


@kernel
def is_minimum(descent: Descent) -> bool:
    """Whether nothing is to be had even from a long step. This overwrites the proposed step."""
    if propose(descent, 1.0, 0.0) > descent.negligible:
        return False
    on_ridge = not math.isnan(descent.loss_at_ridge)
    return on_ridge or _best_single_move(descent, 1e12) <= descent.negligible


@inline_kernel
def note_progress(descent: Descent, predicted: float, ratio: float) -> bool:
    """False once many trials in a row promise too little to measure and break even that promise, or only creep."""
    descent.trials += 1
    if descent.trials % CREEP_TRIALS == 0:
        gained, descent.loss_before = descent.loss_before - descent.loss, descent.loss
        if gained < CREEP * descent.squares:
            return False
    if predicted > max(descent.negligible, descent.noise):
        descent.fruitless = 0
    elif not ratio > 0.75:
        descent.fruitless += 1
    return descent.fruitless < MOST_FRUITLESS_TRIALS


@kernel
def conclude(descent: Descent, at_minimum: bool) -> int:
    """The final status; or OK if the descent is to go on, because it met a kink or has followed one to its end."""
    allowance = STATIONARY * descent.squares + 10 * descent.noise + descent.negligible
    descent.fruitless = 0
    for place in range(len(descent.reach)):
        descent.reach[place] = 1.0
    if not math.isnan(descent.loss_at_ridge):
        has_moved = descent.loss < descent.loss_at_ridge - allowance
        _set_ridge(descent, False)
        if has_moved:
            return OK
    elif not at_minimum and _best_single_move(descent, 1.0) > allowance:
        propose(descent, KINK_PROBE, 0.0)
        try_step(descent)
        if descent.trial_status != OK or not _set_ridge(descent, True):
            return Status.STALLED.value
        return OK
    reveal_rank(descent.solver, descent.rank_tolerance, descent.least_norm)
    is_flat = descent.solver.entered == 0 and descent.squares > 100 * descent.negligible
    return Status.PLATEAU.value if is_flat else Status.CONVERGED.value


@kernel
def _set_ridge(descent: Descent, on: bool) -> bool:
    """The last trial, a tiny step, shows a kink if the loss slopes down at its start and up at its end."""
    evaluation, slope_at_end = descent.evaluation, 0.0
    for place, coordinate in enumerate(evaluation.point):
        slope = 2 * dot(evaluation.jacobian[place], evaluation.residuals)
        descent.ridge[place] = slope - descent.gradient[place] if on else 0.0
        slope_at_end += slope * (coordinate - descent.point[place])
    descent.loss_at_ridge = descent.loss if on else math.nan
    build_model(descent, descent.solver, descent.residuals, descent.jacobian)
    return slope_at_end > 0
