"""Evaluates a problem's inequalities, in every experiment and at every point where they apply."""

from typing import NamedTuple

import numpy as np

from fitsweep.arrays import Indices, Mask, Matrix, Vector
from fitsweep.data.points import Points
from fitsweep.model.constraints import Inequalities
from fitsweep.simulate.prediction import simulator_at
from fitsweep.simulate.simulation_setup import SimulationSetup

# A constraint is met to within this share of what a large step would change in it, or to the error of its sides.
FEASIBLE = 1e-7


class Derivatives(NamedTuple):
    """The loss and the constraints at a point, with their derivatives by some of its coordinates."""

    status: int
    loss: float
    gradient: Vector
    excess: Vector  # positive where a constraint is broken
    jacobian: Matrix
    sizes: Vector

    def units(self, scale: Vector) -> Vector:
        return self.sizes + np.abs(self.jacobian) @ scale + 1e-300

    def broken(self, scale: Vector) -> Mask:
        return ~(self.excess <= FEASIBLE * self.units(scale))

    def binding(self, scale: Vector) -> Mask:
        return np.abs(self.excess) <= 100 * FEASIBLE * self.units(scale)


class Constraints:
    """`inequality`, `experiment` and `time` say what each value of `evaluate` stands for."""

    def __init__(self, setup: SimulationSetup[Points], inequalities: Inequalities) -> None:
        known = setup.observations
        inequality, entries, times = _places(known, inequalities)
        order = np.lexsort((times, known.experiment[entries]))
        self.inequality = inequality[order]
        self.experiment = known.experiment[entries[order]]
        self.time = times[order]
        (model,) = setup.source.models_of(inequalities.sides.formulas, setup.model)
        both_sides = Points(
            table=known.table,
            responses=model.responses,
            experiment=np.repeat(self.experiment, 2),
            time=np.repeat(self.time, 2),
            row=np.repeat(known.row[entries[order]], 2),
            response=(2 * self.inequality[:, None] + np.arange(2)).ravel(),
        )
        self.simulator = simulator_at(setup, model, both_sides)
        self._side_error = min(max(10 * setup.accuracy, 1e-14), FEASIBLE)

    def evaluate(self, values: Vector) -> tuple[int, Vector, Matrix, Vector]:
        """The status, the excess of each lesser side, its derivatives, and a size to judge the excess by.

        A baseline that both sides share counts towards that size only by the error that it brings.
        """
        failure, sides, slopes = self.simulator.predict(values)
        excess = sides[::2] - sides[1::2]
        errors = self._side_error * np.abs(sides).reshape(-1, 2).sum(axis=1)
        return failure or 0, excess, slopes[::2] - slopes[1::2], np.abs(excess) + errors / FEASIBLE


def _places(known: Points, inequalities: Inequalities) -> tuple[Indices, Indices, Vector]:
    """Wherever an inequality applies: its number, the entry that gives the experiment and covariates, and the time."""
    first_of_experiment = np.sort(np.unique(known.experiment, return_index=True)[1])
    first_of_row = np.sort(np.unique(known.row, return_index=True)[1])
    places = []
    for number, (listed_times, varies) in enumerate(zip(inequalities.times, inequalities.varies_by_row)):
        if listed_times and varies:
            entries = np.repeat(first_of_experiment, len(listed_times))
            times = np.tile(listed_times, len(first_of_experiment))
        else:
            entries = first_of_row if varies else first_of_experiment
            times = known.time[entries]
        places.append((np.full(len(entries), number), entries, times))
    inequality, entries, times = map(np.concatenate, zip(*places))
    return inequality, entries, times
