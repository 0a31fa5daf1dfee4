"""A fit's information criteria: with the objective's own noise, and with a scale for each response."""

import math
from collections.abc import Mapping

import numpy as np

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.reweighting import Reweighted, entries_by_response, has_given_noise
from fitsweep.findings.obstacles import Cause, LossIsNoLikelihood, Unavailable, unavailable
from fitsweep.findings.statistics import FitByResponse, InformationCriteria, ResponseLoss
from fitsweep.objectives.statistics import Deviance, FittedLoss


def information_criteria(linear: Linearisation, estimable: int) -> InformationCriteria | Unavailable:
    if linear.is_exact and not (linear.knows_scale and linear.statistics.has_likelihood):
        return unavailable(Cause.EXACT_FIT)
    if not linear.statistics.has_likelihood:
        return unavailable(LossIsNoLikelihood(objective=linear.problem.objective.name))
    deviance = linear.statistics.deviance(linear.fitted_loss)
    return _criteria(deviance, estimable + len(linear.noise), len(linear.observed))


def pools_noise(linear: Linearisation) -> bool:
    """Whether the criteria rest on one estimated scale for several responses."""
    statistics = linear.statistics
    if statistics.has_noise_by_response or not statistics.has_likelihood or linear.is_exact:
        return False
    return bool(np.ptp(linear.observed.response)) and statistics.deviance(linear.fitted_loss).scales > 0


def fit_by_response(
    linear: Linearisation, refit: Reweighted, estimable: int, pure_error_dofs: Mapping[str, int]
) -> FitByResponse:
    responses, parts = {}, []
    for (name, entries), loss in zip(entries_by_response(linear).items(), refit.losses):
        is_given = has_given_noise(linear, entries)
        responses[name] = ResponseLoss(loss=loss, noise_is_given=is_given, pure_error_dof=pure_error_dofs[name])
        log_precision = float(np.log(linear.precisions[entries]).sum())
        parts.append(FittedLoss(loss, 0.0, len(entries), log_precision, is_given))
    criteria: InformationCriteria | Unavailable = unavailable(Cause.EXACT_RESPONSE)
    if refit.has_optimum:
        value, scales = map(sum, zip(*map(linear.statistics.deviance, parts)))
        criteria = _criteria(Deviance(value, scales), estimable, len(linear.observed))
    return FitByResponse(is_needed=linear.groups.is_by_response, criteria=criteria, responses=responses)


def _criteria(deviance: Deviance, parameters: int, count: int) -> InformationCriteria:
    estimated = parameters + deviance.scales
    aic, spare = deviance.value + 2 * estimated, count - estimated - 1
    return InformationCriteria(
        aic=aic,
        aicc=aic + 2 * estimated * (estimated + 1) / spare if spare > 0 else None,
        bic=deviance.value + estimated * math.log(count),
        estimated=estimated,
    )
