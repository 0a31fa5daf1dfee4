"""The first step of every objective: simulate, and form the weighted residuals."""

import math

from fitsweep.arrays import EPSILON, Indices, Vector
from fitsweep.native import Callback, Struct, inline_kernel, invoke, kernel
from fitsweep.native.sums import dot
from fitsweep.objectives.evaluation import Evaluation
from fitsweep.simulate.outputs import Simulation
from fitsweep.status import OK

# A prediction far below what the integrator resolves is wrong, but must not excuse its residual as mere error.
MOST_ERROR_PER_ACCURACY = 100.0


class ResidualWorkspace(Struct):
    evaluation: Evaluation
    simulation: Simulation
    simulate: Callback
    is_log: Indices
    targets: Vector  # the measured values, transformed
    root_weights: Vector
    log_factors: Vector  # see Objective.log_factors
    takes_logs: int  # whether any of those is not zero
    accuracy: float  # the relative error of a prediction, where the simulation does not tell its own
    residual_errors: Vector  # how far rounding and integration may leave each residual off


@kernel
def fill_residuals(workspace: ResidualWorkspace) -> int:
    """Simulate, and fill in the residuals, √w (f - z), their errors and their derivatives."""
    evaluation, simulation = workspace.evaluation, workspace.simulation
    evaluation.count += 1
    evaluation.loss = math.nan
    for place, coordinate in enumerate(evaluation.point):
        simulation.parameters[place] = math.exp(coordinate) if workspace.is_log[place] else coordinate
    status = invoke(workspace.simulate)
    if status != OK:
        return status

    predictions, targets = simulation.predictions, workspace.targets
    root_weights, log_factors = workspace.root_weights, workspace.log_factors
    for entry, predicted in enumerate(predictions):
        factor = log_factors[entry]
        value, size = (factor * math.log(predicted), factor) if factor != 0.0 else (predicted, abs(predicted))
        evaluation.residuals[entry] = root_weights[entry] * (value - targets[entry])
        accuracy = workspace.accuracy
        if len(simulation.errors):
            told, most = simulation.errors[entry] / abs(predicted), MOST_ERROR_PER_ACCURACY * accuracy
            accuracy = (told if told < most else most) + 2 * EPSILON
        error = accuracy * size + EPSILON * abs(targets[entry])
        workspace.residual_errors[entry] = root_weights[entry] * error

    for place in range(len(evaluation.jacobian)):
        row, sensitivities = evaluation.jacobian[place], simulation.sensitivities[place]
        factor = simulation.parameters[place] if workspace.is_log[place] else 1.0
        for entry in range(len(predictions)):
            row[entry] = factor * root_weights[entry] * sensitivities[entry]
        if workspace.takes_logs:
            for entry in range(len(predictions)):
                if log_factors[entry] != 0.0:
                    row[entry] *= log_factors[entry] / predictions[entry]
    return OK


@inline_kernel
def set_smooth_loss_error(workspace: ResidualWorkspace, magnitude: float) -> None:
    """Set `floor` and `loss_error`. `magnitude` is the size of the terms that were added up to the loss."""
    evaluation, errors = workspace.evaluation, workspace.residual_errors
    total = 0.0
    for entry, residual in enumerate(evaluation.residuals):
        total += abs(residual) * errors[entry]
    evaluation.floor = dot(errors, errors)
    evaluation.loss_error = 2 * total + evaluation.floor + 4 * EPSILON * magnitude
