"""Evaluates a problem's inequalities, in every experiment and at every point where they apply."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitsweep.arrays import Mask, Matrix, Vector
from fitsweep.model.constraints import Inequalities
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.simulator import Simulator

# A constraint is met to within this share of its sides' size, or of what a large step would change in it.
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

    def __init__(self, setup: SimulationSetup, inequalities: Inequalities) -> None:
        observed, parts = setup.observations, []
        firsts, rows = (np.sort(np.unique(keys, return_index=True)[1]) for keys in (observed.experiment, observed.row))
        for number, (times, varies) in enumerate(zip(inequalities.times, inequalities.varies_by_row)):
            entries = np.repeat(firsts, len(times)) if times and varies else rows if varies else firsts
            moments = np.tile(times, len(firsts)) if times and varies else observed.time[entries]
            parts.append((np.full(len(entries), number), entries, moments))
        inequality, entries, moments = map(np.concatenate, zip(*parts))
        order = np.lexsort((moments, observed.experiment[entries]))
        self.inequality, self.experiment, self.time = (
            inequality[order],
            observed.experiment[entries[order]],
            moments[order],
        )
        points = observed.take(np.repeat(entries[order], 2))
        points = replace(points, time=np.repeat(self.time, 2), response=(2 * self.inequality[:, None] + [0, 1]).ravel())
        self.simulator = Simulator(replace(setup, model=inequalities.sides, observations=points))

    def evaluate(self, values: Vector) -> tuple[int, Vector, Matrix, Vector]:
        """The status, the excess of each lesser side, its derivatives, and the size of the sides."""
        failure, sides, slopes = self.simulator.predict(values)
        return (
            failure or 0,
            sides[::2] - sides[1::2],
            slopes[::2] - slopes[1::2],
            np.abs(sides).reshape(-1, 2).sum(axis=1),
        )
