"""What every objective has."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field

from fitsweep.arrays import Mask, Matrix, Vector
from fitsweep.config.base import EVERY, Settings, for_every_name
from fitsweep.data.observations import Observations
from fitsweep.errors import InputError, suggest
from fitsweep.native import Callback
from fitsweep.objectives.error_laws.base import ErrorLaw
from fitsweep.objectives.error_laws.normal import NORMAL
from fitsweep.objectives.linear_steps import least_squares_step
from fitsweep.objectives.residuals import ResidualWorkspace
from fitsweep.objectives.statistics import LossStatistics, SumOfSquares
from fitsweep.objectives.transforms import LOG_FACTORS


class BoundObjective(NamedTuple):
    evaluate: Callback
    noise: Vector  # after an evaluation, the values of `noise_names`


class Objective(Settings, ABC):
    """How residuals add up to a loss. Its fields are its config keys; its defaults suit a smooth loss."""

    name: str
    transform: Annotated[dict[str, Literal["log", "log10"]], BeforeValidator(for_every_name)] = Field(
        default_factory=dict
    )

    statistics: ClassVar[LossStatistics] = SumOfSquares()
    # Whether the model's noise formulas and the parameters' priors enter the loss.
    heeds_noise_and_priors: ClassVar[bool] = False
    # Whether the loss is `residual_norm` of the residuals, or its square. If not, they are pseudo-residuals, whose sum
    # of squares has only the loss's gradient and curvature.
    is_norm_of_residuals: ClassVar[bool] = False
    is_sum_of_squares: ClassVar[bool] = False

    @abstractmethod
    def bind(self, workspace: ResidualWorkspace, observations: Observations) -> BoundObjective:
        """The kernel that calls `fill_residuals`, and then completes the workspace's evaluation."""

    @property
    def is_smooth(self) -> bool:
        """Whether the loss has the gradient of a sum of squares: twice the Jacobian times the residuals."""
        return self.statistics.is_smooth

    @property
    def is_gaussian(self) -> bool:
        return self.is_smooth

    @property
    def is_likelihood(self) -> bool:
        return self.heeds_noise_and_priors

    def residual_norm(self, residuals: np.ndarray) -> Any:
        """The norm that models the loss, along the last axis."""
        return np.linalg.norm(residuals, axis=-1)

    def best_linear_step(self, residuals: Vector, jacobian: Matrix, low: Vector, high: Vector) -> Vector | None:
        """The step within the limits that minimises that norm of residuals + step @ jacobian; None on failure."""
        return least_squares_step(residuals, jacobian, low, high)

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
            if isinstance(setting, dict) and (unknown := setting.keys() - known):
                name = min(unknown)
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
        """The derivative of each transformed value by the value."""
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

    def scale_information(self, observations: Observations, derivatives: Matrix) -> Matrix:
        """Rows whose squares add up to the information in the noise formulas, from the derivatives of their logs."""
        return derivatives[:0]

    def knows_scale(self, observations: Observations) -> bool:
        return bool(observations.has_sd.all())

    def error_laws(self, observations: Observations) -> list[ErrorLaw]:
        """The law of each response's transformed values."""
        return [NORMAL for _ in observations.responses]

    def entries_by_law(self, observations: Observations) -> Iterator[tuple[ErrorLaw, Mask]]:
        laws = self.error_laws(observations)
        for law in dict.fromkeys(laws):
            yield law, np.array([other is law for other in laws])[observations.response]

    def draw_values(
        self, observations: Observations, predictions: Vector, scales: Vector, random: np.random.Generator
    ) -> Vector:
        """Random measurements about the predictions. `scales` are those of the transformed values' errors."""
        transformed = self.transformed(observations, predictions)
        drawn = np.zeros(len(observations))
        for law, entries in self.entries_by_law(observations):
            drawn[entries] = law.draw(transformed[entries], scales[entries], random)
        return self.untransformed(observations, drawn)


def by_response(setting: Mapping[str, Any], observations: Observations, default: Any) -> list[Any]:
    return [setting.get(name, setting.get(EVERY, default)) for name in observations.responses]


def refuse(observations: Observations, wrong: Mask, fault: str) -> None:
    if wrong.any():
        entry = int(np.argmax(wrong))
        place, response = observations.describe(entry)
        cure = "Leave the cell empty, or choose another objective."
        raise InputError(f"{response} = {observations.value[entry]:g} {fault}. {cure}", place=place)
