"""The objective of a process optimisation: a quantity of the model itself, with no measurement to compare it to."""

import numpy as np

from fitsweep.data.observations import Observations
from fitsweep.native import entry_point
from fitsweep.objectives.base import BoundObjective, Objective
from fitsweep.objectives.evaluation import Comparison, check_finite, compare
from fitsweep.status import OK


@entry_point()
def _total(comparison: Comparison) -> int:
    status, evaluation = compare(comparison), comparison.evaluation
    if status != OK:
        return status
    evaluation.loss = evaluation.loss_error = 0.0
    for entry, value in enumerate(evaluation.residuals):
        evaluation.loss += value
        evaluation.loss_error += comparison.errors[entry]
        # Every objective's gradient is twice the Jacobian times the residuals.
        evaluation.residuals[entry] = 0.5
    return check_finite(evaluation)


class Goal(Objective):
    is_fit = False

    def bind(self, comparison: Comparison, observations: Observations) -> BoundObjective:
        return BoundObjective(_total.bind(comparison), np.zeros(0))
