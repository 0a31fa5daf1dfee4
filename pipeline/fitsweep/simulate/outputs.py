"""Evaluates a model's outputs at the measured points. For an algebraic model that is the whole simulation."""

from fitsweep.arrays import IndexMatrix, Indices, Matrix, Vector
from fitsweep.native import Struct, call_address, entry_point, inline_kernel, kernel
from fitsweep.status import OK


class Simulation(Struct):
    """Experiments are made of points, and points of entries; `first_point` and `first_entry` give their ranges."""

    parameters: Vector
    predictions: Vector
    sensitivities: Matrix  # parameter by entry
    errors: Vector  # what integration may have left in each prediction; empty if only a share of it can be told
    scales: Vector  # the value of each entry's noise formula; empty if the model has none
    scale_sensitivities: Matrix

    columns: IndexMatrix  # for each experiment, which of `parameters` the model's free parameters stand for
    frames: Matrix
    starts: Vector
    knots: Matrix
    first_point: Indices
    times: Vector  # and one more that is never reached, to aim at where nothing is to be recorded
    covariates: Matrix
    first_entry: Indices
    response: Indices

    prepare_function: int
    outputs_function: int
    covariate_slot: int
    response_count: int
    first_row: int  # in `outputs`, after the responses and any noise formulas
    derivatives: int  # how many of an experiment's columns have sensitivities: all of them, or none
    width: int
    outputs: Vector
    experiment: int = 0


@inline_kernel
def call_model(simulation: Simulation, function: int, time: float, y: Vector, out: Vector) -> None:
    call_address(function, (time, y, simulation.frames[simulation.experiment], simulation.knots, out))


@kernel
def enter_experiment(simulation: Simulation, experiment: int) -> None:
    simulation.experiment = experiment
    for slot in range(simulation.columns.shape[1]):
        simulation.frames[experiment, slot] = simulation.parameters[simulation.columns[experiment, slot]]
    call_model(simulation, simulation.prepare_function, 0.0, simulation.parameters, simulation.outputs)


@inline_kernel
def record(simulation: Simulation, point: int, y: Vector) -> None:
    experiment, outputs, columns = simulation.experiment, simulation.outputs, simulation.columns
    for index in range(simulation.covariates.shape[1]):
        simulation.frames[experiment, simulation.covariate_slot + index] = simulation.covariates[point, index]
    call_model(simulation, simulation.outputs_function, simulation.times[point], y, outputs)
    for entry in range(simulation.first_entry[point], simulation.first_entry[point + 1]):
        response = simulation.response[entry]
        simulation.predictions[entry] = outputs[response]
        row = simulation.first_row + response * simulation.width
        for slot in range(simulation.derivatives):
            simulation.sensitivities[columns[experiment, slot], entry] = outputs[row + slot]
        if len(simulation.scales):
            simulation.scales[entry] = outputs[simulation.response_count + response]
            row += simulation.response_count * simulation.width
            for slot in range(simulation.derivatives):
                simulation.scale_sensitivities[columns[experiment, slot], entry] = outputs[row + slot]


@entry_point()
def evaluate_algebraic(simulation: Simulation) -> int:
    for experiment in range(len(simulation.frames)):
        enter_experiment(simulation, experiment)
        for point in range(simulation.first_point[experiment], simulation.first_point[experiment + 1]):
            record(simulation, point, simulation.parameters)
    return OK
