"""A fit's covariance, information criteria, gradient and tests, gathered."""

import math

import numpy as np

from fitsweep.analysis.goodness_of_fit import GoodnessOfFit
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.arrays import Vector
from fitsweep.findings.obstacles import Cause, LossIsNoLikelihood, Unavailable, unavailable
from fitsweep.findings.statistics import Covariance, InformationCriteria, Statistics, Validation


def fit_statistics(linear: Linearisation, errors: Vector, validation: Validation | Unavailable) -> Statistics:
    """`errors` are the standard errors, NaN where one is withheld."""
    names, goodness = linear.problem.space.names, GoodnessOfFit(linear)
    statistics = Statistics(
        level=linear.settings.level,
        values=len(linear.observed),
        parameters=len(names),
        rank=linear.whole.rank,
        degrees_of_freedom=linear.dof,
        noise_is_given=linear.noise_is_given,
        residual_sd=None if linear.knows_scale else math.sqrt(linear.variance),
        singular_values=linear.whole.singular_values.tolist(),
        covariance=_covariance(linear, errors),
        criteria=_information_criteria(linear),
        variation_explained=goodness.variation_explained(),
        pure_error=goodness.pure_error(),
        lack_of_fit=goodness.lack_of_fit(),
        responses=goodness.by_response(),
        validation=validation,
    )
    if not linear.statistics.is_smooth:
        return statistics
    relative = linear.gradient * linear.values / linear.loss if linear.loss else np.full(len(names), np.nan)
    return statistics.updated(
        gradient=dict(zip(names, linear.gradient)),
        relative_gradient=dict(zip(names, relative)),
        largest_relative_gradient=np.abs(relative[~linear.at_bound]).max(initial=0.0),
        hessian=linear.statistics.hessian_factor * linear.design.T @ linear.design,
    )


def _covariance(linear: Linearisation, errors: Vector) -> Covariance | Unavailable:
    has_error, names = np.isfinite(errors), np.array(linear.problem.space.names, dtype=object)
    if linear.obstacle or not has_error.any():
        return unavailable(linear.obstacle or Cause.NOTHING_DETERMINED)
    kept = has_error[~linear.at_bound]
    # A response whose noise nothing measures has no say in a parameter that has a standard error.
    matrix = linear.inside.covariance(np.nan_to_num(linear.row_variances))[np.ix_(kept, kept)]
    inverse = matrix if np.diag(matrix).all() else linear.inside.inverse[np.ix_(kept, kept)]
    deviations = np.sqrt(np.diag(inverse))
    return Covariance(
        parameters=tuple(names[has_error]),
        left_out=tuple(names[~has_error]),
        matrix=matrix.tolist(),
        correlation=np.clip(inverse / np.outer(deviations, deviations), -1, 1).tolist(),
    )


def _information_criteria(linear: Linearisation) -> InformationCriteria | Unavailable:
    if linear.is_exact and not (linear.knows_scale and linear.statistics.has_likelihood):
        return unavailable(Cause.EXACT_FIT)
    if not linear.statistics.has_likelihood:
        return unavailable(LossIsNoLikelihood(objective=linear.problem.objective.name))
    deviance, count = linear.statistics.deviance(linear.fitted_loss), len(linear.observed)
    estimated = len(linear.values) + len(linear.noise) + deviance.scales
    aic, spare = deviance.value + 2 * estimated, count - estimated - 1
    return InformationCriteria(
        aic=aic,
        aicc=aic + 2 * estimated * (estimated + 1) / spare if spare > 0 else None,
        bic=deviance.value + estimated * math.log(count),
        estimated=estimated,
    )
