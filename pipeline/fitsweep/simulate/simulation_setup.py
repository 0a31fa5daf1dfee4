"""What a simulation needs besides the values of the free parameters."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, Self

import numpy as np
from typing_extensions import TypeVar

from fitsweep.arrays import EPSILON, Indices, Vector
from fitsweep.config.solver import SolverSettings
from fitsweep.data.inputs import Inputs
from fitsweep.data.observations import Observations
from fitsweep.data.points import Points
from fitsweep.model.constraints import Inequalities
from fitsweep.model.graph import Node
from fitsweep.model.symbolic import SymbolicModel

# Integration errors come out well below the tolerance that they are held to.
ERROR_PER_TOLERANCE = 0.1

# A fit's points are measured. A simulation needs only to know where they are, and takes SimulationSetup[Points].
PointsT_co = TypeVar("PointsT_co", bound=Points, default=Observations, covariant=True)
PointsT = TypeVar("PointsT", bound=Points)


class ModelSource(Protocol):
    """The whole model that a setup was made from, which knows the quantities and constants that it leaves out."""

    @property
    def constant_names(self) -> Collection[str]: ...

    def models_of(self, quantities: Sequence[str] | Mapping[str, Node], dynamics: SymbolicModel) -> list[SymbolicModel]:
        """What predicts these quantities from the states of `dynamics`: its formulas, its Python function, or both."""

    def constant_values(self, names: Iterable[str]) -> dict[str, Vector]:
        """A value per experiment."""

    def changed_constants(self, values: Mapping[str, float]) -> dict[str, Vector]:
        """The entries of a setup's `constants` that give every experiment these values."""


@dataclass(frozen=True)
class SimulationSetup(Generic[PointsT_co]):
    """Arrays run over all the experiments."""

    source: ModelSource
    model: SymbolicModel
    observations: PointsT_co
    constants: Mapping[str, Vector]
    columns: Mapping[str, Indices]  # for each free parameter of the model, its place in the parameter vector
    typical: Vector  # for each place, the least magnitude to assume
    magnitude: float  # of the measured values, from which the absolute tolerance defaults
    inputs: Inputs
    solver: SolverSettings
    bounds: tuple[Vector, Vector]
    inequalities: Inequalities | None = None
    start: float | Vector | None = None  # in place of the model's: one for all, or one for each experiment
    depth: float | None = None  # the least share of a response's largest measured value that another one is

    def __post_init__(self) -> None:
        # Kept in a field, so that it carries over to predictions at other points.
        if self.depth is None and isinstance(self.observations, Observations):
            object.__setattr__(self, "depth", _depth(self.observations))

    def starts_of(self, experiments: Indices) -> Vector:
        """The time at which each of these experiments starts."""
        start = np.asarray(self.model.start if self.start is None else self.start, dtype=float)
        return start[experiments] if start.ndim else np.full(len(experiments), start)

    def tightened(self, factor: float) -> Self:
        """With every tolerance multiplied by a factor below 1, as far as rounding allows."""
        return replace(self, solver=self.solver.tightened(factor))

    def predicting(self, points: PointsT) -> "SimulationSetup[PointsT]":
        """The same responses at other points. For other quantities, see `prediction.predict`."""
        changes: dict[str, Any] = {"observations": points}
        return replace(self, **changes)  # type: ignore[return-value]

    @property
    def accuracy(self) -> float:
        """The relative tolerance of a prediction."""
        return self.solver.rtol if self.model.states or self.model.python else EPSILON

    @property
    def relative_error(self) -> float:
        """The relative error to expect in a prediction."""
        return max(ERROR_PER_TOLERANCE * self.accuracy, 2 * EPSILON)


def _depth(observations: Observations) -> float:
    magnitudes = np.abs(observations.value)
    measured = (
        magnitudes[(observations.response == response) & (magnitudes > 0)]
        for response in range(len(observations.responses))
    )
    return min((float(values.min() / values.max()) for values in measured if len(values)), default=1.0)
