"""A model bound to the experiments and points that it is to predict."""

from typing import NamedTuple

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.codegen.compiled_model import compile_model
from fitsweep.data.points import Points
from fitsweep.native import Callback
from fitsweep.simulate.allocation import new_integration, new_simulation
from fitsweep.simulate.delays import LaggedStates
from fitsweep.simulate.integrate import advance, integrate
from fitsweep.simulate.outputs import evaluate_algebraic
from fitsweep.simulate.parts import Part, collect_hooks
from fitsweep.simulate.python_model import PythonModelRun
from fitsweep.simulate.simd_experiments import bind_lanes, suits_lanes
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.steady_states import MeasureAtRest, StartAtRest
from fitsweep.simulate.workspace import Integration
from fitsweep.status import Status

# In the order in which their hooks run.
PARTS: tuple[type[Part], ...] = (StartAtRest, LaggedStates, MeasureAtRest)


class Prediction(NamedTuple):
    failure: Status | None
    values: Vector  # NaN where the simulation did not get to
    sensitivities: Matrix  # value by parameter


class Simulator:
    """Not for two threads at once: every call works in the same memory."""

    def __init__(self, setup: SimulationSetup[Points], derivatives: bool = True) -> None:
        self.setup = setup
        self._part_types = [part for part in PARTS if part.is_needed(setup)] if setup.model.states else []
        self.uses_lanes = not self._part_types and suits_lanes(setup, derivatives)
        self._compiled = compile_model(setup.model, tuple(setup.columns), derivatives, self.uses_lanes)
        self.simulation, self._experiments = new_simulation(setup, self._compiled, derivatives)
        self.integration = new_integration(setup, self._compiled, self.simulation) if setup.model.states else None
        self.python_run = PythonModelRun(setup, self.simulation) if setup.model.python else None
        if self.python_run:
            self.callback = self.python_run.callback
        elif self.integration:
            self.callback = self._bind_loop(self.integration)
        else:
            self.callback = evaluate_algebraic.bind(self.simulation)

    def predict(self, parameters: Vector) -> Prediction:
        simulation = self.simulation
        simulation.parameters[:] = parameters
        simulation.predictions[:] = np.nan
        status = Status(self.callback()) or None
        if status is None and not np.isfinite(simulation.predictions).all():
            status = Status.NON_FINITE
        return Prediction(status, simulation.predictions.copy(), simulation.sensitivities.T.copy())

    def set_constant(self, name: str, values: Vector) -> None:
        if name in self._compiled.given:
            slot = len(self.setup.columns) + self._compiled.given.index(name)
            self.simulation.frames[:, slot] = values[self._experiments]

    def set_deadline(self, deadline: float) -> None:
        if self.integration:
            self.integration.deadline = deadline
        if self.python_run:
            self.python_run.deadline = deadline

    def _bind_loop(self, integration: Integration) -> Callback:
        integration.advance_function = advance.bind(integration).function
        if self.uses_lanes:
            return bind_lanes(integration, self._compiled)
        # The hooks hold only addresses, so the parts are kept here.
        self._parts = [part(integration, self._compiled, self.setup) for part in self._part_types]
        if self._parts:
            integration.hooks = collect_hooks(self._parts)
        return integrate.bind(integration)
