"""A problem in a form that no tool owns, from which each peer's own model is generated."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd


class Parameter(NamedTuple):
    lower: float
    upper: float
    is_log: bool
    best: float


@dataclass
class Equations:
    """Formulas are in SBML's infix syntax, and each of `define` uses only those before it.

    `experiments` has a column per constant. `measurements` has the columns experiment, time, output, value and sd.
    `noise` names the estimated standard deviation of each output that has one; sd then holds its best value.
    `profiles` maps a name to a table of its values, with a row per experiment and evenly spaced times as columns.
    """

    parameters: dict[str, Parameter]
    outputs: dict[str, str]
    experiments: pd.DataFrame
    measurements: pd.DataFrame
    rates: dict[str, str] = field(default_factory=dict)
    initial: dict[str, str] = field(default_factory=dict)
    define: dict[str, str] = field(default_factory=dict)
    profiles: dict[str, pd.DataFrame] = field(default_factory=dict)
    noise: dict[str, str] = field(default_factory=dict)
    is_likelihood: bool = False

    def loss(self, chi_square: float) -> float:
        """The published objective, from the sum of squared residuals in units of sd."""
        sd = self.measurements.sd.to_numpy()
        if self.is_likelihood:
            return chi_square / 2 + self.normalisation
        return chi_square * sd[0] ** 2

    @property
    def longest_step(self) -> float:
        """0 for no limit. Without one, an integrator steps from a profile's cold start over all that follows."""
        return min((4 * table.columns[1] for table in self.profiles.values()), default=0.0)

    @property
    def normalisation(self) -> float:
        return float(np.log(2 * np.pi * self.measurements.sd.to_numpy() ** 2).sum() / 2)
