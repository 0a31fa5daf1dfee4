"""What every objective has."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field

from fitsweep.arrays import Mask, Matrix, Vector
from fitsweep.config.base import EVERY, Settings, for_every_name
from fitsweep.data.observations import Observations
from fitsweep.errors import InputError, suggest
from fitsweep.native import Callback
from fitsweep.objectives.error_laws import LOG_FACTORS
from fitsweep.objectives.evaluation import Comparison
from fitsweep.objectives.statistics import LossStatistics, SumOfSquares


class BoundObjective(NamedTuple):
    evaluate: Callback
    noise: Vector  # after an evaluation, the values of `noise_names`


class Objective(Settings):
    name: str
    transform: Annotated[dict[str, Literal["log", "log10"]], BeforeValidator(for_every_name)] = Field(
        default_factory=dict
    )

    statistics: ClassVar[LossStatistics] = SumOfSquares()
    # The norm of the residuals that models the loss: 2 for a smooth objective, else 1 or infinity.
    norm: ClassVar[float] = 2
    is_likelihood: ClassVar[bool] = False
    is_fit: ClassVar[bool] = True

    @property
    def is_gaussian(self) -> bool:
        return self.norm == 2

    def bind(self, comparison: Comparison, observations: Observations) -> BoundObjective:
        raise NotImplementedError

    def given_noise_of(self, responses: Collection[str]) -> Self:
        """For a model that has noise formulas for these responses."""
        return self

    def noise_names(self, observations: Observations) -> tuple[str, ...]:
        """The noise parameters that are estimated along with the model's."""
        return ()

    def check(self, observations: Observations) -> None:
        # A column that data.where has emptied is no mistake.
        known = {EVERY, *observations.responses, *observations.table.columns}
        for key, setting in self:
            for name in setting.keys() - known if isinstance(setting, dict) else ():
                advice = suggest(name, observations.responses, "responses")
                raise InputError(f"{name!r} is not measured. {advice}", (key, name))
        wrong = (observations.value <= 0) & (self.log_factors(observations) != 0)
        refuse(observations, wrong, "is not positive, so transform: log cannot use it")

    def log_factors(self, observations: Observations) -> Vector:
        """Each value's transform is this factor times its logarithm; 0 stands for none."""
        transforms = by_response(self.transform, observations, None)
        return np.array([LOG_FACTORS[transform] for transform in transforms])[observations.response]

    def transformed(self, observations: Observations, values: Vector) -> Vector:
        factors = self.log_factors(observations)
        with np.errstate(all="ignore"):
            return np.where(factors, factors * np.log(values), values)

    def untransformed(self, observations: Observations, values: Vector) -> Vector:
        factors = self.log_factors(observations)
        with np.errstate(all="ignore"):
            return np.where(factors, np.exp(values / factors), values)

    def transform_slopes(self, observations: Observations, values: Vector) -> Vector:
        factors = self.log_factors(observations)
        with np.errstate(all="ignore"):
            return np.where(factors, factors / values, 1.0)

    def root_weights(self, observations: Observations) -> Vector:
        return np.sqrt(observations.weight)

    def precisions(self, observations: Observations, predictions: Vector, noise: Vector) -> Vector:
        """The reciprocal scale of each transformed value's error; up to a common factor, unless `knows_scale`."""
        return self.root_weights(observations)

    def information_weights(self, observations: Observations, predictions: Vector, noise: Vector) -> Vector:
        """The Fisher information that each value holds about its transformed prediction."""
        return self.precisions(observations, predictions, noise) ** 2

    def scale_information(self, observations: Observations, slopes: Matrix) -> Matrix:
        """Rows whose squares add up to the information in the noise formulas, from the slopes of their logarithms."""
        return slopes[:0]

    def knows_scale(self, observations: Observations) -> bool:
        return bool(observations.has_sd.all())


def by_response(setting: Mapping[str, Any], observations: Observations, default: Any) -> list[Any]:
    return [setting.get(name, setting.get(EVERY, default)) for name in observations.responses]


def refuse(observations: Observations, wrong: Mask, fault: str) -> None:
    if wrong.any():
        entry = int(np.argmax(wrong))
        place, response = observations.describe(entry)
        cure = "Leave the cell empty, or choose another objective."
        raise InputError(f"{response} = {observations.value[entry]:g} {fault}. {cure}", place=place)
