"""When a compiled descent stops, and with what status."""

import math

from fitsweep.minimisation.bounded_least_squares import reveal_rank
from fitsweep.minimisation.descent import Descent, build_model, last_digit, least_clear_fall, propose, try_step
from fitsweep.minimisation.monitor import report
from fitsweep.native import inline_kernel, invoke, kernel
from fitsweep.native.sums import dot
from fitsweep.status import OK, Status

MOST_FRUITLESS_TRIALS = 8
# Along a valley with no end, the descent stops when this many trials gain less than this share of the loss.
CREEP_TRIALS, CREEP = 50, 1e-8
KINK_PROBE = 1e-6


@kernel
def _best_single_move(descent: Descent, reach: float) -> float:
    """The largest fall that the model promises for one parameter alone. Linear ones may go `reach` step scales."""
    best = 0.0
    for place, coordinate in enumerate(descent.point):
        curvature, slope = dot(descent.jacobian[place], descent.jacobian[place]), descent.gradient[place]
        if curvature > 1e-300:
            limit = 1.0 if descent.is_log[place] else reach * descent.step_scale[place]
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
    return on_ridge or _best_single_move(descent, math.inf) <= descent.negligible


@inline_kernel
def note_progress(descent: Descent, predicted: float, ratio: float) -> bool:
    """False once many trials in a row promise too little to measure and break even that promise, or only creep."""
    descent.trials += 1
    if descent.trials % CREEP_TRIALS == 0:
        gained = descent.loss_before - descent.loss
        descent.loss_before = descent.loss
        if gained < CREEP * descent.squares:
            return False
    if predicted > max(descent.negligible, descent.loss_error):
        descent.fruitless = 0
    elif not ratio > 0.75:
        descent.fruitless += 1
    return descent.fruitless < MOST_FRUITLESS_TRIALS


@kernel
def conclude(descent: Descent, at_minimum: bool) -> int:
    """The final status; or OK if the descent is to go on, having met a kink, followed one, or left a saddle."""
    allowance = least_clear_fall(descent)
    descent.fruitless = 0
    for place in range(len(descent.reach)):
        descent.reach[place] = 1.0
    if not math.isnan(descent.loss_at_ridge):
        has_moved = descent.loss < descent.loss_at_ridge - allowance
        _set_ridge(descent, False)
        if has_moved:
            return OK
    elif not at_minimum and _best_single_move(descent, 1.0) > allowance:
        propose(descent, _kink_probe(descent), 0.0)
        try_step(descent)
        if descent.trial_status != OK or not _set_ridge(descent, True):
            return Status.STALLED.value
        return OK
    if descent.leave_saddle.function and invoke(descent.leave_saddle):
        return report(descent.monitor, descent.point, descent.loss)
    reveal_rank(descent.solver, descent.rank_tolerance, descent.least_norm)
    is_flat = descent.solver.entered == 0 and descent.squares > 100 * descent.negligible
    return Status.PLATEAU.value if is_flat else Status.CONVERGED.value


@inline_kernel
def _kink_probe(descent: Descent) -> float:
    """The radius of a tiny step that rounding does not swallow."""
    radius = KINK_PROBE
    for place, step_scale in enumerate(descent.step_scale):
        radius = max(radius, 2 * last_digit(descent, place) / step_scale)
    return radius


@kernel
def _set_ridge(descent: Descent, on: bool) -> bool:
    """The last trial, a tiny step, shows a kink if the loss slopes down at its start and up at its end."""
    evaluation = descent.evaluation
    slope_at_end = 0.0
    for place, coordinate in enumerate(evaluation.point):
        slope = 2 * dot(evaluation.jacobian[place], evaluation.residuals)
        descent.ridge[place] = slope - descent.gradient[place] if on else 0.0
        slope_at_end += slope * (coordinate - descent.point[place])
    descent.loss_at_ridge = descent.loss if on else math.nan
    build_model(descent, descent.solver, descent.residuals, descent.jacobian)
    return slope_at_end > 0
