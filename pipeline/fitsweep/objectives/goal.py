"""The objective of a process optimisation: a quantity of the model itself, with no measurement to compare it to."""

import numpy as np

from fitsweep.data.observations import Observations
from fitsweep.native import entry_point
from fitsweep.objectives.base import BoundObjective, Objective
from fitsweep.objectives.evaluation import check_finite
from fitsweep.objectives.residuals import ResidualWorkspace, fill_residuals
from fitsweep.status import OK


@entry_point()
def _total(workspace: ResidualWorkspace) -> int:
    status, evaluation = fill_residuals(workspace), workspace.evaluation
    if status != OK:
        return status
    evaluation.loss = evaluation.loss_error = 0.0
    for entry, value in enumerate(evaluation.residuals):
        evaluation.loss += value
        evaluation.loss_error += workspace.residual_errors[entry]
        # Every objective's gradient is twice the Jacobian times the residuals.
        evaluation.residuals[entry] = 0.5
    return check_finite(evaluation)


class Goal(Objective):
    is_fit = False

    def bind(self, workspace: ResidualWorkspace, observations: Observations) -> BoundObjective:
        return BoundObjective(_total.bind(workspace), np.zeros(0))
