"""The likelihood of a response whose errors have the scale ω s |f|^(γ/2) / √w, for any law of location and scale.

The residuals come already divided by s / √w. Unknown ω and γ are solved for at every evaluation, where the loss is
convex in (ln ω, γ), so estimators search only the model's parameters.
"""

import math
from collections.abc import Callable

from fitsweep.arrays import Indices, Vector
from fitsweep.native import Struct, inline_kernel, kernel
from fitsweep.objectives.error_laws.terms import LikelihoodTerms, add_term
from fitsweep.objectives.residuals import ResidualWorkspace

NEWTON_STEPS = 60

# One of a LocationScaleLaw's two kernels. Whatever takes it is compiled for each law, so that the call is direct.
LawKernel = Callable[[float], tuple[float, float]]


class ScaleModel(Struct):
    terms: LikelihoodTerms
    scale_information: float
    newton_steps: int  # for ω, from the root mean square
    half_logs: Vector  # ½ ln|f| of each entry


@kernel
def add_response(model: ScaleModel, loss_and_weight: LawKernel, by_log_scale: LawKernel) -> None:
    terms = model.terms
    entries = terms.by_response[terms.first : terms.stop]
    if terms.gamma != 0.0:
        predictions = terms.workspace.simulation.predictions
        for entry in entries:
            model.half_logs[entry] = 0.5 * math.log(abs(predictions[entry]))
    if math.isnan(terms.gamma):
        terms.gamma = _best_gamma(model, by_log_scale, entries)
    gamma = terms.gamma
    log_sd = _log_sd(model, by_log_scale, entries, gamma)
    if math.isnan(terms.sd):
        terms.sd = math.exp(log_sd)
    for entry in entries:
        _add_value(model, loss_and_weight, entry, log_sd, gamma)


@inline_kernel
def _log_scale(model: ScaleModel, entry: int, log_sd: float, gamma: float) -> float:
    return log_sd + gamma * model.half_logs[entry] if gamma != 0.0 else log_sd


@inline_kernel
def _deviation(model: ScaleModel, entry: int, log_sd: float, gamma: float) -> float:
    """A value's u."""
    residual = model.terms.workspace.evaluation.residuals[entry]
    return residual * math.exp(-_log_scale(model, entry, log_sd, gamma))


@inline_kernel
def _log_sd(model: ScaleModel, by_log_scale: LawKernel, entries: Indices, gamma: float) -> float:
    sd = model.terms.sd
    return _best_log_sd(model, by_log_scale, entries, gamma) if math.isnan(sd) else math.log(sd)


@kernel
def _best_log_sd(model: ScaleModel, by_log_scale: LawKernel, entries: Indices, gamma: float) -> float:
    """The likeliest ln ω; never below what the residuals' own errors allow, so that an exact fit has a finite loss."""
    workspace = model.terms.workspace
    total = 0.0
    least = 1e-300
    for entry in entries:
        factor = math.exp(-_log_scale(model, entry, 0.0, gamma))
        total += (workspace.evaluation.residuals[entry] * factor) ** 2
        least += (workspace.residual_errors[entry] * factor) ** 2
    log_sd = 0.5 * math.log(max(total, least) / len(entries))
    low = 0.5 * math.log(least / len(entries))
    high = log_sd + 0.5 * math.log(len(entries))
    for _ in range(model.newton_steps):
        slope = curvature = 0.0
        for entry in entries:
            first, second = by_log_scale(_deviation(model, entry, log_sd, gamma))
            slope += first
            curvature += second
        low, high, following = _guarded_newton(low, high, log_sd, slope, curvature)
        if not abs(following - log_sd) > 1e-14:
            break
        log_sd = following
    return log_sd


@inline_kernel
def _guarded_newton(low: float, high: float, x: float, slope: float, curvature: float) -> tuple[float, float, float]:
    """The narrowed bracket of a minimum, and the next x: Newton's, or the middle if that lies outside."""
    if slope > 0:
        high = x
    else:
        low = x
    following = x - slope / curvature
    return low, high, following if low <= following <= high else 0.5 * (low + high)


@kernel
def _by_gamma(model: ScaleModel, by_log_scale: LawKernel, entries: Indices, gamma: float) -> tuple[float, float]:
    """The first and second derivative of the response's loss by γ, with an unknown ω following it."""
    log_sd = _log_sd(model, by_log_scale, entries, gamma)
    slope = curvature = mixed = by_sd = 0.0
    for entry in entries:
        first, second = by_log_scale(_deviation(model, entry, log_sd, gamma))
        half_log = model.half_logs[entry]
        slope += first * half_log
        curvature += second * half_log * half_log
        mixed += second * half_log
        by_sd += second
    if math.isnan(model.terms.sd):
        curvature -= mixed * mixed / by_sd
    return slope, curvature


@kernel
def _best_gamma(model: ScaleModel, by_log_scale: LawKernel, entries: Indices) -> float:
    """The likeliest γ from 0 to 2; NaN if a prediction is zero."""
    for entry in entries:
        if math.isinf(model.half_logs[entry]):
            return math.nan
    low, high = 0.0, 2.0
    if _by_gamma(model, by_log_scale, entries, low)[0] >= 0:
        return low
    if _by_gamma(model, by_log_scale, entries, high)[0] <= 0:
        return high
    gamma = 1.0
    for _ in range(NEWTON_STEPS):
        slope, curvature = _by_gamma(model, by_log_scale, entries, gamma)
        low, high, following = _guarded_newton(low, high, gamma, slope, curvature)
        if not abs(following - gamma) > 1e-13:
            break
        gamma = following
    return gamma


@kernel
def _add_value(model: ScaleModel, loss_and_weight: LawKernel, entry: int, log_sd: float, gamma: float) -> None:
    terms = model.terms
    workspace = terms.workspace
    root_weight = terms.root_weights[entry]
    log_scale = _log_scale(model, entry, log_sd, gamma)
    precision = math.exp(-log_scale)
    u = workspace.evaluation.residuals[entry] * precision
    # How the logarithm of the scale moves with the residual.
    drift = 0.5 * gamma / root_weight
    if gamma != 0.0:
        drift /= workspace.log_factors[entry] or workspace.simulation.predictions[entry]
    loss, weight = loss_and_weight(u)
    information = model.scale_information
    if len(workspace.simulation.scales):
        # Averaging the expected curvature with the observed one keeps steps short where the scale is far too small.
        _set_noise_formula_row(workspace, entry, 1.0 - weight * u * u, 0.5 * information * (1.0 + weight * u * u))
    curvature = weight * precision**2 + information * drift**2
    slope = weight * u * precision + drift * (1.0 - weight * u * u)
    add_term(terms, entry, loss + log_scale - math.log(root_weight), slope, curvature)


@kernel
def _set_noise_formula_row(workspace: ResidualWorkspace, entry: int, slope: float, curvature: float) -> None:
    """Set a value's second pseudo-residual, from the loss's slope and curvature by the log of its noise formula."""
    evaluation, simulation = workspace.evaluation, workspace.simulation
    row = len(simulation.scales) + entry
    factor = math.sqrt(0.5 * curvature)
    evaluation.residuals[row] = slope / (2 * factor)
    for place in range(len(evaluation.jacobian)):
        by_point = simulation.parameters[place] if workspace.is_log[place] else 1.0
        relative = simulation.scale_sensitivities[place, entry] / simulation.scales[entry]
        evaluation.jacobian[place, row] = factor * by_point * relative
