"""Maximum likelihood with errors whose scale is ω s |f|^(γ/2) / √w: ω and γ for each response, s its noise formula.

Unknown ω and γ are solved for at every evaluation, where the loss is convex in (ln ω, γ), so estimators search only
the model's parameters. They see pseudo-residuals whose sum of squares has the loss's gradient and expected curvature.
"""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.config.base import EVERY, for_every_name
from fitsweep.data.observations import Observations
from fitsweep.native import Struct, entry_point, inline_kernel, kernel
from fitsweep.objectives.base import BoundObjective, Objective, by_response
from fitsweep.objectives.error_laws import (
    CAUCHY,
    CODES,
    LAPLACE,
    LOCATION_INFORMATION,
    NORMAL,
    SCALE_INFORMATION,
    loss_and_weight,
)
from fitsweep.objectives.evaluation import Comparison, check_finite, compare, set_smooth_noise
from fitsweep.objectives.statistics import NegativeLogLikelihood
from fitsweep.status import OK

ESTIMATE = "estimate"
NEWTON_STEPS = 60


class NoiseModel(Struct):
    comparison: Comparison
    distribution: Indices  # of each entry
    offset: float  # turns the density of transformed values into that of measured ones
    root_weights: Vector  # over the noise formula
    by_response: Indices  # the entries, response by response
    first: Indices
    sd: Vector  # NaN where it is to be estimated
    gamma: Vector
    half_logs: Vector  # ½ ln|f| of each entry
    estimates: Vector


@inline_kernel
def _log_scale(noise: NoiseModel, entry: int, log_sd: float, gamma: float) -> float:
    return log_sd + gamma * noise.half_logs[entry] if gamma != 0.0 else log_sd


@inline_kernel
def _by_log_scale(noise: NoiseModel, entry: int, log_sd: float, gamma: float) -> tuple[float, float]:
    """The first and second derivative of a value's loss by the logarithm of its scale."""
    square = (noise.comparison.evaluation.residuals[entry] * math.exp(-_log_scale(noise, entry, log_sd, gamma))) ** 2
    if noise.distribution[entry] == CAUCHY:
        share = 1.0 / (1.0 + square)
        return 2.0 * share - 1.0, 4.0 * share * (1.0 - share)
    if noise.distribution[entry] == LAPLACE:
        return 1.0 - math.sqrt(square), math.sqrt(square)
    return 1.0 - square, 2.0 * square


@kernel
def _best_log_sd(noise: NoiseModel, entries: Indices, gamma: float) -> float:
    """Never below what the residuals' own errors allow, so that an exact fit keeps a finite loss."""
    comparison, total, least = noise.comparison, 0.0, 1e-300
    for entry in entries:
        factor = math.exp(-_log_scale(noise, entry, 0.0, gamma))
        total += (comparison.evaluation.residuals[entry] * factor) ** 2
        least += (comparison.errors[entry] * factor) ** 2
    low, log_sd = 0.5 * math.log(least / len(entries)), 0.5 * math.log(max(total, least) / len(entries))
    high = log_sd + 0.5 * math.log(len(entries))
    for _ in range(0 if noise.distribution[entries[0]] == NORMAL else NEWTON_STEPS):
        slope = curvature = 0.0
        for entry in entries:
            first, second = _by_log_scale(noise, entry, log_sd, gamma)
            slope, curvature = slope + first, curvature + second
        low, high, following = _guarded_newton(low, high, log_sd, slope, curvature)
        if not abs(following - log_sd) > 1e-14:
            break
        log_sd = following
    return log_sd


@inline_kernel
def _guarded_newton(low: float, high: float, at: float, slope: float, curvature: float) -> tuple[float, float, float]:
    low, high = (low, at) if slope > 0 else (at, high)
    following = at - slope / curvature
    return low, high, following if low <= following <= high else 0.5 * (low + high)


@kernel
def _by_gamma(noise: NoiseModel, entries: Indices, sd: float, gamma: float) -> tuple[float, float]:
    """The first and second derivative of a response's loss by γ, with an unknown ω following it."""
    log_sd = _best_log_sd(noise, entries, gamma) if math.isnan(sd) else math.log(sd)
    slope = curvature = mixed = by_sd = 0.0
    for entry in entries:
        first, second = _by_log_scale(noise, entry, log_sd, gamma)
        half_log = noise.half_logs[entry]
        slope, curvature = slope + first * half_log, curvature + second * half_log * half_log
        mixed, by_sd = mixed + second * half_log, by_sd + second
    return slope, curvature - mixed * mixed / by_sd if math.isnan(sd) else curvature


@kernel
def _best_gamma(noise: NoiseModel, entries: Indices, sd: float) -> float:
    low, high, gamma = 0.0, 2.0, 1.0
    for entry in entries:
        if math.isinf(noise.half_logs[entry]):
            return math.nan
    if _by_gamma(noise, entries, sd, low)[0] >= 0:
        return low
    if _by_gamma(noise, entries, sd, high)[0] <= 0:
        return high
    for _ in range(NEWTON_STEPS):
        slope, curvature = _by_gamma(noise, entries, sd, gamma)
        low, high, following = _guarded_newton(low, high, gamma, slope, curvature)
        if not abs(following - gamma) > 1e-13:
            break
        gamma = following
    return gamma


@kernel
def _add_value(noise: NoiseModel, entry: int, log_sd: float, gamma: float) -> float:
    """Replace a residual and its derivatives by pseudo-residuals, and return its loss."""
    comparison, evaluation = noise.comparison, noise.comparison.evaluation
    log_scale, root_weight = _log_scale(noise, entry, log_sd, gamma), noise.root_weights[entry]
    precision = math.exp(-log_scale)
    u = evaluation.residuals[entry] * precision
    # How the logarithm of the scale moves with the residual.
    drift = 0.5 * gamma / root_weight
    if gamma != 0.0:
        drift /= comparison.log_factors[entry] or comparison.simulation.predictions[entry]
    loss, weight = loss_and_weight(noise.distribution[entry], u)
    drift_weight = SCALE_INFORMATION[noise.distribution[entry]]
    if len(comparison.simulation.scales):
        # Averaging the expected curvature with the observed one keeps steps short where the scale is far too small.
        _set_scale_row(comparison, entry, 1.0 - weight * u * u, 0.5 * drift_weight * (1.0 + weight * u * u))
    factor = math.sqrt(0.5 * (weight * precision**2 + drift_weight * drift**2))
    evaluation.residuals[entry] = (weight * u * precision + drift * (1.0 - weight * u * u)) / (2 * factor)
    comparison.errors[entry] *= factor
    for place in range(len(evaluation.jacobian)):
        evaluation.jacobian[place, entry] *= factor
    return loss + log_scale - math.log(root_weight)


@kernel
def _set_scale_row(comparison: Comparison, entry: int, slope: float, curvature: float) -> None:
    """A value's second pseudo-residual, with the loss's slope and curvature by the log of its noise formula."""
    evaluation, simulation = comparison.evaluation, comparison.simulation
    row, factor = len(simulation.scales) + entry, math.sqrt(0.5 * curvature)
    evaluation.residuals[row] = slope / (2 * factor)
    for place in range(len(evaluation.jacobian)):
        by_point = simulation.parameters[place] if comparison.is_log[place] else 1.0
        relative = simulation.scale_sensitivities[place, entry] / simulation.scales[entry]
        evaluation.jacobian[place, row] = factor * by_point * relative


@kernel
def _divide_by_noise_formulas(noise: NoiseModel) -> None:
    comparison, evaluation = noise.comparison, noise.comparison.evaluation
    for entry, scale in enumerate(comparison.simulation.scales):
        inverse = 1.0 / scale if scale > 0.0 else math.nan
        noise.root_weights[entry] = inverse * comparison.root_weights[entry]
        evaluation.residuals[entry] *= inverse
        comparison.errors[entry] *= inverse
        for place in range(len(evaluation.jacobian)):
            evaluation.jacobian[place, entry] *= inverse


@entry_point("the likelihood")
def _negative_log_likelihood(noise: NoiseModel) -> int:
    comparison = noise.comparison
    status = compare(comparison)
    if status != OK:
        return status
    _divide_by_noise_formulas(noise)
    loss, magnitude, estimated = noise.offset, abs(noise.offset), 0
    for response, sd in enumerate(noise.sd):
        entries, gamma = noise.by_response[noise.first[response] : noise.first[response + 1]], noise.gamma[response]
        if gamma != 0.0:
            for entry in entries:
                noise.half_logs[entry] = 0.5 * math.log(abs(comparison.simulation.predictions[entry]))
        if math.isnan(gamma) and len(entries):
            gamma = _best_gamma(noise, entries, sd)
        log_sd = _best_log_sd(noise, entries, gamma) if math.isnan(sd) and len(entries) else math.log(sd)
        for given, value in ((sd, math.exp(log_sd)), (noise.gamma[response], gamma)):
            if math.isnan(given):
                noise.estimates[estimated] = value
                estimated += 1
        for entry in entries:
            term = _add_value(noise, entry, log_sd, gamma)
            loss, magnitude = loss + term, magnitude + abs(term) + 1.0
    comparison.evaluation.loss = loss
    set_smooth_noise(comparison, magnitude)
    return check_finite(comparison.evaluation)


def _number_or_estimate(low: float, high: float, wanted: str) -> Any:
    def check(value: Any) -> Any:
        if value != ESTIMATE and (type(value) not in (int, float) or not low <= value <= high):
            raise ValueError(f"this should be {wanted} or {ESTIMATE!r}, not {value!r}.")
        return value

    return BeforeValidator(check)


Deviation = Annotated[float | str, _number_or_estimate(1e-300, 1e300, "a positive number")]
Exponent = Annotated[float | str, _number_or_estimate(0, 2, "a number from 0 to 2")]


class Likelihood(Objective):
    distribution: Annotated[dict[str, Literal["normal", "cauchy", "laplace"]], BeforeValidator(for_every_name)] = Field(
        default_factory=dict
    )
    density_of: Literal["transformed", "measured"] = "transformed"
    sd: Annotated[dict[str, Deviation], BeforeValidator(for_every_name)] = Field(default_factory=dict)
    gamma: Annotated[dict[str, Exponent], BeforeValidator(for_every_name)] = Field(default_factory=dict)

    is_likelihood = True
    statistics = NegativeLogLikelihood()

    @property
    def is_gaussian(self) -> bool:
        return set(self.distribution.values()) <= {"normal"}

    def given_noise_of(self, responses: Collection[str]) -> Self:
        return self if EVERY in self.sd else self.model_copy(update={"sd": dict.fromkeys(responses, 1.0) | self.sd})

    def bind(self, comparison: Comparison, observations: Observations) -> BoundObjective:
        given = self._given(observations)
        order = np.argsort(observations.response, kind="stable")
        slopes = self.transform_slopes(observations, observations.value)
        noise = NoiseModel(
            comparison=comparison,
            distribution=self._distributions(observations),
            offset=-float(np.log(slopes).sum()) if self.density_of == "measured" else 0.0,
            root_weights=comparison.root_weights.copy(),
            by_response=order,
            first=np.searchsorted(observations.response[order], np.arange(len(given) + 1)),
            sd=given[:, 0].copy(),
            gamma=given[:, 1].copy(),
            half_logs=np.zeros(len(observations)),
            estimates=np.zeros(np.isnan(given).sum()),
        )
        return BoundObjective(_negative_log_likelihood.bind(noise), noise.estimates)

    def noise_names(self, observations: Observations) -> tuple[str, ...]:
        unknown = zip(*np.nonzero(np.isnan(self._given(observations))))
        return tuple(f"{('sd', 'gamma')[kind]}[{observations.responses[response]}]" for response, kind in unknown)

    def precisions(self, observations: Observations, predictions: Vector, noise: Vector) -> Vector:
        sd, gamma = self._solved(observations, noise)
        with np.errstate(divide="ignore"):
            return self.root_weights(observations) / (sd * np.abs(predictions) ** (gamma / 2))

    def information_weights(self, observations: Observations, predictions: Vector, noise: Vector) -> Vector:
        """What the scale's dependence on the prediction would add is left out, which errs towards wide limits."""
        weights = self.precisions(observations, predictions, noise) ** 2
        return weights * LOCATION_INFORMATION[self._distributions(observations)]

    def scale_information(self, observations: Observations, slopes: Matrix) -> Matrix:
        return np.sqrt(SCALE_INFORMATION[self._distributions(observations)])[:, None] * slopes

    def knows_scale(self, observations: Observations) -> bool:
        return True

    def _distributions(self, observations: Observations) -> Indices:
        names = by_response(self.distribution, observations, "normal")
        return np.array([CODES[name] for name in names], dtype=np.int64)[observations.response]

    def _solved(self, observations: Observations, noise: Vector) -> tuple[Vector, Vector]:
        values = self._given(observations)
        values[np.isnan(values)] = noise
        return values[observations.response, 0], values[observations.response, 1]

    def _given(self, observations: Observations) -> Vector:
        """ω and γ for each response, NaN where unknown. A column of deviations makes ω known, as 1."""
        has_sd = {name: 1.0 for name in observations.responses if f"{name}_sd" in observations.table.columns}
        sd = by_response(self.sd if EVERY in self.sd else has_sd | self.sd, observations, ESTIMATE)
        pairs = zip(sd, by_response(self.gamma, observations, 0))
        return np.array([[math.nan if value == ESTIMATE else float(value) for value in pair] for pair in pairs])
