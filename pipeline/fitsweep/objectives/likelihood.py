"""Maximum likelihood with normal or Cauchy errors whose scale is ω |f|^(γ/2) / √w, with ω and γ for each response.

Unknown ω and γ are solved for at every evaluation, where the loss is convex in (ln ω, γ), so estimators search only
the model's parameters. They see pseudo-residuals whose sum of squares has the loss's gradient and expected curvature.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from fitsweep.arrays import Indices, Vector
from fitsweep.config.base import EVERY, for_every_name
from fitsweep.data.observations import Observations
from fitsweep.errors import InputError, suggest
from fitsweep.native import Struct, entry_point, inline_kernel, kernel
from fitsweep.objectives.base import BoundObjective, Objective
from fitsweep.objectives.evaluation import Comparison, check_finite, compare, set_smooth_noise
from fitsweep.status import OK

ESTIMATE = "estimate"
NEWTON_STEPS = 60


class NoiseModel(Struct):
    comparison: Comparison
    is_cauchy: int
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
    if noise.is_cauchy:
        share = 1.0 / (1.0 + square)
        return 2.0 * share - 1.0, 4.0 * share * (1.0 - share)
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
    for _ in range(NEWTON_STEPS if noise.is_cauchy else 0):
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
    log_scale, root_weight = _log_scale(noise, entry, log_sd, gamma), comparison.root_weights[entry]
    precision = math.exp(-log_scale)
    u = evaluation.residuals[entry] * precision
    # How the logarithm of the scale moves with the residual.
    drift = 0.5 * gamma / root_weight
    if gamma != 0.0 and not comparison.takes_logs:
        drift /= comparison.simulation.predictions[entry]
    if noise.is_cauchy:
        loss, weight, drift_weight = math.log(math.pi) + math.log1p(u * u), 2.0 / (1.0 + u * u), 0.5
    else:
        loss, weight, drift_weight = 0.5 * (math.log(2 * math.pi) + u * u), 1.0, 2.0
    factor = math.sqrt(0.5 * (weight * precision**2 + drift_weight * drift**2))
    evaluation.residuals[entry] = (weight * u * precision + drift * (1.0 - weight * u * u)) / (2 * factor)
    comparison.errors[entry] *= factor
    for place in range(len(evaluation.jacobian)):
        evaluation.jacobian[place, entry] *= factor
    return loss + log_scale - math.log(root_weight)


@entry_point("the likelihood")
def _negative_log_likelihood(noise: NoiseModel) -> int:
    comparison = noise.comparison
    status = compare(comparison)
    if status != OK:
        return status
    loss, magnitude, estimated = 0.0, 0.0, 0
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
    distribution: Literal["normal", "cauchy"] = "normal"
    sd: Annotated[dict[str, Deviation], BeforeValidator(for_every_name)] = Field(default_factory=dict)
    gamma: Annotated[dict[str, Exponent], BeforeValidator(for_every_name)] = Field(default_factory=dict)

    is_likelihood = True

    @property
    def is_gaussian(self) -> bool:
        return self.distribution == "normal"

    def check(self, observations: Observations) -> None:
        super().check(observations)
        for key in ("sd", "gamma"):
            for name in getattr(self, key):
                if name not in (EVERY, *observations.responses):
                    advice = suggest(name, observations.responses, "responses")
                    raise InputError(f"{name!r} is not measured. {advice}", (key, name))

    def bind(self, comparison: Comparison, observations: Observations) -> BoundObjective:
        given = self._given(observations)
        by_response = np.argsort(observations.response, kind="stable")
        noise = NoiseModel(
            comparison=comparison,
            is_cauchy=int(self.distribution == "cauchy"),
            by_response=by_response,
            first=np.searchsorted(observations.response[by_response], np.arange(len(given) + 1)),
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
        return weights / 2 if self.distribution == "cauchy" else weights

    def knows_scale(self, observations: Observations) -> bool:
        return True

    def _solved(self, observations: Observations, noise: Vector) -> tuple[Vector, Vector]:
        values = self._given(observations)
        values[np.isnan(values)] = noise
        return values[observations.response, 0], values[observations.response, 1]

    def _given(self, observations: Observations) -> Vector:
        """ω and γ for each response, NaN where unknown. A column of deviations makes ω known, as 1."""

        def setting(settings: Mapping[str, float | str], name: str, default: float | str) -> float:
            value = settings.get(name, settings.get(EVERY, default))
            return math.nan if value == ESTIMATE else float(value)

        return np.array(
            [
                (setting(self.sd, name, 1 if has_sd else ESTIMATE), setting(self.gamma, name, 0))
                for name in observations.responses
                for has_sd in [f"{name}_sd" in observations.table.columns]
            ]
        )
