"""The damped Gauss-Newton method within bounds, with Nielsen's update of the damping."""

from fitsweep.config.base import Positive
from fitsweep.estimators.base import objection_to_corners
from fitsweep.estimators.compiled import CompiledEstimator
from fitsweep.minimisation.descent import Descent, adopt_trial, begin, propose, try_step
from fitsweep.minimisation.monitor import report
from fitsweep.minimisation.stopping import conclude, is_minimum, note_progress
from fitsweep.native import Callback, Struct, entry_point, inline_kernel
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.status import OK, Status

ACCEPTED = 1e-4
# Damping does not limit a step where the loss is nearly flat, so a box does.
LONGEST_STEP = 2.0


class Damping(Struct):
    descent: Descent
    first: float  # as a share of the largest curvature


@inline_kernel
def _first_damping(settings: Damping) -> float:
    largest = 1e-150
    for norm in settings.descent.solver.norms:
        largest = max(largest, norm)
    return settings.first * largest**2


@entry_point("the Levenberg-Marquardt method")
def _minimise(settings: Damping) -> int:
    descent = settings.descent
    status = begin(descent)
    damping, growth = _first_damping(settings), 2.0
    while status == OK:
        predicted = propose(descent, LONGEST_STEP, damping)
        if not predicted > descent.negligible:
            if is_minimum(descent):
                status = conclude(descent, True)
                damping, growth = _first_damping(settings), 2.0
                continue
            predicted = propose(descent, LONGEST_STEP, damping)
        ratio = try_step(descent) / predicted
        if descent.trial_status == Status.TIME_LIMIT.value:
            return descent.trial_status
        progressing = note_progress(descent, predicted, ratio)
        if ratio > ACCEPTED:
            damping, growth = max(damping * max(0.1, 1 - (2 * ratio - 1) ** 3), 1e-300), 2.0
            adopt_trial(descent)
            status = report(descent.monitor, descent.point, descent.loss)
        else:
            damping, growth = max(damping * growth, 1e-3 * predicted), 2 * growth
        if status == OK and not progressing:
            status = conclude(descent, False)
            damping, growth = 1e-9 * descent.squares, 2.0
    return status


class LevenbergMarquardt(CompiledEstimator):
    damping: Positive = 1e-3

    def objection_to_fit(self, problem: FitProblem) -> str | None:
        return objection_to_corners(problem)

    def bind(self, descent: Descent) -> Callback:
        return _minimise.bind(Damping(descent=descent, first=self.damping))
