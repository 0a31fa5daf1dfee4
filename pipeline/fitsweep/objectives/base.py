"""What every objective has."""

from typing import ClassVar, Literal, NamedTuple

import numpy as np

from fitsweep.arrays import Mask, Vector
from fitsweep.config.base import Settings
from fitsweep.data.observations import Observations
from fitsweep.errors import InputError
from fitsweep.native import Callback
from fitsweep.objectives.evaluation import Comparison


class BoundObjective(NamedTuple):
    evaluate: Callback
    noise: Vector  # after an evaluation, the values of `noise_names`


class Objective(Settings):
    name: str
    transform: Literal["log"] | None = None

    # The norm of the residuals that models the loss: 2 for a smooth objective, else 1 or infinity.
    norm: ClassVar[float] = 2
    is_likelihood: ClassVar[bool] = False

    @property
    def is_gaussian(self) -> bool:
        return self.norm == 2

    def bind(self, comparison: Comparison, observations: Observations) -> BoundObjective:
        raise NotImplementedError

    def noise_names(self, observations: Observations) -> tuple[str, ...]:
        """The noise parameters that are estimated along with the model's."""
        return ()

    def check(self, observations: Observations) -> None:
        if self.transform:
            refuse(observations, observations.value <= 0, "is not positive, so transform: log cannot use it")

    def transformed(self, values: Vector) -> Vector:
        if not self.transform:
            return values
        with np.errstate(all="ignore"):
            return np.log(values)

    def root_weights(self, observations: Observations) -> Vector:
        return np.sqrt(observations.weight)

    def precisions(self, observations: Observations, predictions: Vector, noise: Vector) -> Vector:
        """The reciprocal scale of each transformed value's error; up to a common factor, unless `knows_scale`."""
        return self.root_weights(observations)

    def information_weights(self, observations: Observations, predictions: Vector, noise: Vector) -> Vector:
        """The Fisher information that each value holds about its transformed prediction."""
        return self.precisions(observations, predictions, noise) ** 2

    def knows_scale(self, observations: Observations) -> bool:
        return bool(observations.has_sd.all())


def refuse(observations: Observations, wrong: Mask, fault: str) -> None:
    if wrong.any():
        entry = int(np.argmax(wrong))
        place, response = observations.describe(entry)
        cure = "Leave the cell empty, or choose another objective."
        raise InputError(f"{response} = {observations.value[entry]:g} {fault}. {cure}", place=place)
