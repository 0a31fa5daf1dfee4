"""The two uses of a steady state: an experiment starts from it, or is measured at it."""

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.codegen.compiled_model import CompiledModel
from fitsweep.data.points import Points
from fitsweep.model.symbolic import SETTLING, TIME
from fitsweep.native import Callback, Struct, entry_point, inline_kernel, invoke
from fitsweep.simulate.integrate import start_experiment, start_from
from fitsweep.simulate.outputs import Simulation, call_model, enter_experiment
from fitsweep.simulate.parts import Part
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.steady_solver import bind_steady_solver
from fitsweep.simulate.tolerances import record_with_errors
from fitsweep.simulate.workspace import FOREVER, Integration, copy
from fitsweep.status import OK


class Equilibria(Struct):
    """The states of rest before the start, each computed once in a simulation."""

    integration: Integration
    settle: Callback
    equilibrates_function: int
    resumed_function: int
    settling_slot: int
    condition: Vector
    row_of: Indices  # for each experiment, its row of `states`
    states: Matrix
    is_known: Indices


class StartAtRest(Part):
    """Lets the model come to rest before the start of each experiment that meets the condition of `equilibrate`."""

    @staticmethod
    def is_needed(setup: SimulationSetup[Points]) -> bool:
        return setup.model.equilibration is not None

    def __init__(self, integration: Integration, compiled: CompiledModel, setup: SimulationSetup[Points]) -> None:
        row_of = _number_conditions(integration.simulation, compiled, setup)
        rows = row_of.max() + 1
        equilibria = Equilibria(
            integration=integration,
            settle=bind_steady_solver(integration),
            equilibrates_function=compiled.address("equilibrates"),
            resumed_function=compiled.address("resumed"),
            settling_slot=len(compiled.free) + compiled.given.index(SETTLING),
            condition=np.zeros(1),
            row_of=row_of,
            states=np.zeros((rows, len(integration.y))),
            is_known=np.zeros(rows, dtype=np.int64),
        )
        self.at_start = _start_at_rest.bind(equilibria)


def _number_conditions(simulation: Simulation, compiled: CompiledModel, setup: SimulationSetup[Points]) -> Indices:
    """A number for each experiment, shared by those that come to rest under the same conditions."""
    equilibration = setup.model.equilibration
    assert equilibration is not None
    conditions = simulation.frames.copy()
    conditions[:, : len(compiled.free)] = simulation.columns
    names = (*compiled.free, *compiled.given, *setup.model.covariates)
    slots = [slot for slot, name in enumerate(names) if name in equilibration.symbols]
    conditions = conditions[:, slots]
    if TIME in equilibration.symbols:
        conditions = np.column_stack([conditions, simulation.starts])
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in conditions], np.int64)


@entry_point()
def _start_at_rest(equilibria: Equilibria) -> int:
    integration = equilibria.integration
    simulation = integration.simulation
    if simulation.experiment == 0:
        # A new simulation, with other parameters.
        for row in range(len(equilibria.is_known)):
            equilibria.is_known[row] = 0
    call_model(simulation, equilibria.equilibrates_function, integration.start, integration.y, equilibria.condition)
    if equilibria.condition[0] == 0.0:
        return OK
    row = equilibria.row_of[simulation.experiment]
    if not equilibria.is_known[row]:
        status = _equilibrate(equilibria)
        if status != OK:
            return status
        copy(integration.y, equilibria.states[row])
        equilibria.is_known[row] = 1
    start_from(integration, equilibria.resumed_function, equilibria.states[row])
    return OK


@inline_kernel
def _equilibrate(equilibria: Equilibria) -> int:
    """Settle under the conditions from before the start, recording nothing."""
    integration = equilibria.integration
    simulation = integration.simulation
    experiment = simulation.experiment
    simulation.frames[experiment, equilibria.settling_slot] = 1.0
    start_experiment(integration, experiment)
    integration.point = integration.point_stop = len(simulation.times) - 1
    status = invoke(equilibria.settle)
    simulation.frames[experiment, equilibria.settling_slot] = 0.0
    enter_experiment(simulation, experiment)
    return status


class PointsAtRest(Struct):
    integration: Integration
    settle: Callback


class MeasureAtRest(Part):
    """Goes on from an experiment's last finite time to its steady state, and records the remaining points there."""

    @staticmethod
    def is_needed(setup: SimulationSetup[Points]) -> bool:
        return setup.model.is_steady or bool((setup.observations.time >= FOREVER).any())

    def __init__(self, integration: Integration, compiled: CompiledModel, setup: SimulationSetup[Points]) -> None:
        points = PointsAtRest(integration=integration, settle=bind_steady_solver(integration))
        self.at_end = _measure_at_rest.bind(points)


@entry_point()
def _measure_at_rest(points: PointsAtRest) -> int:
    integration = points.integration
    first_at_rest = integration.point
    if first_at_rest == integration.point_stop:
        return OK
    status = invoke(points.settle)
    if status == OK:
        for point in range(first_at_rest, integration.point_stop):
            record_with_errors(integration, point, integration.y)
    return status
