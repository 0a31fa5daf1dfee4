"""What a compiled estimator sees of a problem, and the first step of every objective: weighted residuals."""

import math

from fitsweep.arrays import EPSILON, Indices, Matrix, Vector
from fitsweep.native import Callback, Struct, inline_kernel, invoke, kernel, summing_kernel
from fitsweep.simulate.outputs import Simulation
from fitsweep.status import OK, Status


class Evaluation(Struct):
    """Set `point` and call the problem. A step d then changes the loss about as it changes norm(residuals + d J).

    For a smooth objective that norm is the sum of squares. A residual for each value comes first; a likelihood's noise
    formulas and priors add more.
    """

    point: Vector
    residuals: Vector
    jacobian: Matrix  # parameter by residual; no rows where derivatives were not asked for
    loss: float = math.nan
    loss_error: float = 0.0  # the error that rounding and integration leave in the loss
    floor: float = 0.0  # the norm of residuals that are nothing but that error
    count: int = 0


class Comparison(Struct):
    evaluation: Evaluation
    simulation: Simulation
    simulate: Callback
    is_log: Indices
    targets: Vector  # the measured values, transformed
    root_weights: Vector
    log_factors: Vector  # see Objective.log_factors
    takes_logs: int  # whether any of those is not zero
    accuracy: float
    errors: Vector  # how far each residual may be off


@kernel
def compare(comparison: Comparison) -> int:
    """Simulate, and fill in the residuals, √w (f - z), their errors and their derivatives."""
    evaluation, simulation = comparison.evaluation, comparison.simulation
    evaluation.count += 1
    evaluation.loss = math.nan
    for place, coordinate in enumerate(evaluation.point):
        simulation.parameters[place] = math.exp(coordinate) if comparison.is_log[place] else coordinate
    status = invoke(comparison.simulate)
    if status != OK:
        return status
    predictions, root_weights, targets = simulation.predictions, comparison.root_weights, comparison.targets
    log_factors = comparison.log_factors
    for entry, predicted in enumerate(predictions):
        factor = log_factors[entry]
        value, size = (factor * math.log(predicted), factor) if factor != 0.0 else (predicted, abs(predicted))
        evaluation.residuals[entry] = root_weights[entry] * (value - targets[entry])
        comparison.errors[entry] = root_weights[entry] * (comparison.accuracy * size + EPSILON * abs(targets[entry]))
    for place in range(len(evaluation.jacobian)):
        row, sensitivities = evaluation.jacobian[place], simulation.sensitivities[place]
        factor = simulation.parameters[place] if comparison.is_log[place] else 1.0
        for entry in range(len(predictions)):
            row[entry] = factor * root_weights[entry] * sensitivities[entry]
        if comparison.takes_logs:
            for entry in range(len(predictions)):
                if log_factors[entry] != 0.0:
                    row[entry] *= log_factors[entry] / predictions[entry]
    return OK


@summing_kernel
def dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for index in range(len(a)):
        total += a[index] * b[index]
    return total


@inline_kernel
def set_smooth_noise(comparison: Comparison, magnitude: float) -> None:
    """`magnitude` is the size of the terms that were added up to the loss."""
    evaluation, errors, total = comparison.evaluation, comparison.errors, 0.0
    for entry, residual in enumerate(evaluation.residuals):
        total += abs(residual) * errors[entry]
    evaluation.floor = dot(errors, errors)
    evaluation.loss_error = 2 * total + evaluation.floor + 4 * EPSILON * magnitude


@inline_kernel
def check_finite(evaluation: Evaluation) -> int:
    total = evaluation.loss
    for place in range(len(evaluation.jacobian)):
        total += dot(evaluation.jacobian[place], evaluation.jacobian[place])
    return OK if math.isfinite(total) else Status.NON_FINITE.value
