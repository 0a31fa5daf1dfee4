"""Maximum likelihood, with an error law for each response.

A value's scale is ω s |f|^(γ/2) / √w, where ω and γ belong to its response and s is its noise formula.
"""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field

from fitsweep.arrays import Matrix, Vector
from fitsweep.config.base import EVERY, for_every_name
from fitsweep.data.observations import Observations
from fitsweep.errors import suggest
from fitsweep.objectives.base import BoundObjective, Objective, by_response
from fitsweep.objectives.error_laws.base import ErrorLaw
from fitsweep.objectives.error_laws.registry import DEFAULT_ERROR_LAW, ERROR_LAWS
from fitsweep.objectives.likelihood_sum import bind_likelihood
from fitsweep.objectives.residuals import ResidualWorkspace
from fitsweep.objectives.statistics import NegativeLogLikelihood

ESTIMATE = "estimate"


def _number_or_estimate(low: float, high: float, wanted: str) -> Any:
    def check(value: Any) -> Any:
        if value != ESTIMATE and (type(value) not in (int, float) or not low <= value <= high):
            raise ValueError(f"this should be {wanted} or {ESTIMATE!r}, not {value!r}.")
        return value

    return BeforeValidator(check)


def _law_name(name: Any) -> str:
    if not isinstance(name, str) or name not in ERROR_LAWS:
        raise ValueError(f"{name!r} is not a choice. {suggest(str(name), list(ERROR_LAWS), 'choices')}")
    return name


LawName = Annotated[str, BeforeValidator(_law_name)]
Sd = Annotated[float | str, _number_or_estimate(1e-300, 1e300, "a positive number")]
Gamma = Annotated[float | str, _number_or_estimate(0, 2, "a number from 0 to 2")]


class Likelihood(Objective):
    distribution: Annotated[dict[str, LawName], BeforeValidator(for_every_name)] = Field(default_factory=dict)
    density_of: Literal["transformed", "measured"] = "transformed"
    sd: Annotated[dict[str, Sd], BeforeValidator(for_every_name)] = Field(default_factory=dict)
    gamma: Annotated[dict[str, Gamma], BeforeValidator(for_every_name)] = Field(default_factory=dict)

    statistics = NegativeLogLikelihood()
    heeds_noise_and_priors = True

    @property
    def is_gaussian(self) -> bool:
        return set(self.distribution.values()) <= {"normal"}

    def error_laws(self, observations: Observations) -> list[ErrorLaw]:
        return [ERROR_LAWS[name] for name in by_response(self.distribution, observations, DEFAULT_ERROR_LAW)]

    def given_noise_of(self, responses: Collection[str]) -> Self:
        return self if EVERY in self.sd else self.model_copy(update={"sd": dict.fromkeys(responses, 1.0) | self.sd})

    def bind(self, workspace: ResidualWorkspace, observations: Observations) -> BoundObjective:
        offset = 0.0
        if self.density_of == "measured":
            offset = -float(np.log(self.transform_slopes(observations, observations.value)).sum())
        laws = self.error_laws(observations)
        return bind_likelihood(workspace, observations.response, laws, self._given(observations), offset)

    def noise_names(self, observations: Observations) -> tuple[str, ...]:
        names = []
        for response, numbers in zip(observations.responses, self._given(observations).tolist()):
            names += [f"{symbol}[{response}]" for symbol, number in zip(("sd", "gamma"), numbers) if math.isnan(number)]
        return tuple(names)

    def precisions(self, observations: Observations, predictions: Vector, noise: Vector) -> Vector:
        solved = self._given(observations)
        solved[np.isnan(solved)] = noise
        sd, gamma = solved[observations.response, 0], solved[observations.response, 1]
        with np.errstate(divide="ignore"):
            return self.root_weights(observations) / (sd * np.abs(predictions) ** (gamma / 2))

    def information_weights(self, observations: Observations, predictions: Vector, noise: Vector) -> Vector:
        """What the scale's dependence on the prediction would add is left out, which errs towards wide limits."""
        precisions = self.precisions(observations, predictions, noise)
        transformed = self.transformed(observations, predictions)
        weights = np.zeros(len(observations))
        for law, entries in self.entries_by_law(observations):
            weights[entries] = law.information_at_precision(transformed[entries], precisions[entries])
        return weights

    def scale_information(self, observations: Observations, derivatives: Matrix) -> Matrix:
        information = np.array([law.scale_information for law in self.error_laws(observations)])
        return np.sqrt(information[observations.response])[:, None] * derivatives

    def knows_scale(self, observations: Observations) -> bool:
        return True

    def _given(self, observations: Observations) -> Matrix:
        """ω and γ for each response, NaN where unknown. A column of deviations makes ω known, as 1."""
        sds = by_response(self.sd, observations, None)
        gammas = by_response(self.gamma, observations, 0)
        rows = []
        for response, law, sd, gamma in zip(observations.responses, self.error_laws(observations), sds, gammas):
            is_unknown = law.has_scale and f"{response}_sd" not in observations.table.columns
            default = ESTIMATE if is_unknown else 1.0
            rows.append([_number(default if sd is None else sd), _number(gamma)])
        return np.array(rows)


def _number(setting: float | str) -> float:
    return math.nan if setting == ESTIMATE else float(setting)
