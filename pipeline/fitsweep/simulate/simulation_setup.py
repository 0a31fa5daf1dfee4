"""What a simulation needs besides the values of the free parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from fitsweep.arrays import EPSILON, Indices, Vector
from fitsweep.config.schema import SolverSettings
from fitsweep.data.inputs import Inputs
from fitsweep.data.observations import Observations
from fitsweep.model.constraints import Inequalities
from fitsweep.model.symbolic import SymbolicModel


@dataclass(frozen=True)
class SimulationSetup:
    """Arrays run over all the experiments."""

    model: SymbolicModel
    observations: Observations
    constants: Mapping[str, Vector]
    columns: Mapping[str, Indices]  # for each free parameter of the model, its place in the parameter vector
    typical: Vector  # for each place, the least magnitude to assume
    magnitude: float  # of the measured values, from which the absolute tolerance defaults
    inputs: Inputs
    solver: SolverSettings
    bounds: tuple[Vector, Vector]
    inequalities: Inequalities | None = None
    start: float | None = None  # in place of the model's

    @property
    def start_time(self) -> float:
        return self.model.start if self.start is None else self.start

    def predicting(self, observations: Observations) -> "SimulationSetup":
        return replace(self, observations=observations)

    @property
    def accuracy(self) -> float:
        """The relative error to expect in a prediction."""
        return self.solver.rtol if self.model.states or self.model.python else EPSILON
