"""A model bound to the experiments and points that it is to predict."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fitsweep.arrays import EPSILON, Indices, Matrix, Vector
from fitsweep.config.schema import SolverSettings
from fitsweep.data.inputs import Inputs
from fitsweep.data.observations import Observations
from fitsweep.model.program import READINGS, compile_model
from fitsweep.model.symbolic import SymbolicModel
from fitsweep.native import Callback
from fitsweep.simulate import integration
from fitsweep.simulate.explicit import INTERPOLANT_TERMS, STAGES
from fitsweep.simulate.integration import Explicit, Integration, Stiff, Switches
from fitsweep.simulate.ode import integrate
from fitsweep.simulate.outputs import Simulation, evaluate_algebraic
from fitsweep.simulate.stiff import HIGHEST_ORDER

# Without solver.atol, values down to this share of the largest keep the full relative tolerance.
DEFAULT_ATOL_SHARE = 0.01
STEPS_ALLOWED_PER_KNOT = 40


@dataclass(frozen=True)
class Setting:
    """What a simulation needs besides the values of the free parameters. Arrays run over all the experiments."""

    model: SymbolicModel
    observations: Observations
    constants: Mapping[str, Vector]
    columns: Mapping[str, Indices]  # for each free parameter of the model, its place in the parameter vector
    typical: Vector  # for each place, the least magnitude to assume
    inputs: Inputs
    solver: SolverSettings

    def predicting(self, observations: Observations) -> "Setting":
        return replace(self, observations=observations)

    @property
    def accuracy(self) -> float:
        """The relative error to expect in a prediction."""
        return self.solver.rtol if self.model.states else EPSILON


class Simulator:
    """Not for two threads at once: every call works in the same memory."""

    def __init__(self, setting: Setting, derivatives: bool = True) -> None:
        self.setting = setting
        self._derivatives = derivatives
        self._program = compile_model(setting.model, tuple(setting.columns) if derivatives else ())
        self.simulation = self._simulation()
        self.integration = self._integration() if setting.model.states else None

    @functools.cached_property
    def callback(self) -> Callback:
        return integrate.bind(self.integration) if self.integration else evaluate_algebraic.bind(self.simulation)

    def predict(self, parameters: Vector) -> tuple[int, Vector, Matrix]:
        """The status, the predictions, and their derivatives with a row for each parameter; NaN if not reached."""
        simulation = self.simulation
        self.set_parameters(parameters)
        simulation.predictions[:] = np.nan
        status = integrate(self.integration) if self.integration else evaluate_algebraic(simulation)
        return status, simulation.predictions.copy(), simulation.sensitivities.copy()

    def set_parameters(self, parameters: Vector) -> None:
        """Kernels write the parameters straight into the frames only where the program has derivatives."""
        self.simulation.parameters[:] = parameters

    def set_constant(self, name: str, values: Vector) -> None:
        if name in self._program.given:
            slot = len(self._program.wrt) + self._program.given.index(name)
            self.simulation.frames[:, slot] = values[self._experiments]

    def set_deadline(self, deadline: float) -> None:
        if self.integration:
            self.integration.deadline = deadline

    def _simulation(self) -> Simulation:
        setting, program, observed = self.setting, self._program, self.setting.observations
        covariates = [observed.table.numbers(name)[observed.row] for name in setting.model.covariates]
        keys = np.column_stack([observed.experiment, observed.time, *covariates])
        first_entry = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])
        self._experiments, first_point = np.unique(observed.experiment[first_entry], return_index=True)
        return Simulation()
