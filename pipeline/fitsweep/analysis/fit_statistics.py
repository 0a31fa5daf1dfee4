"""A fit's covariance, information criteria, gradient and tests, gathered."""

import math

import numpy as np

from fitsweep.analysis.criteria import fit_by_response, information_criteria, pools_noise
from fitsweep.analysis.goodness_of_fit import GoodnessOfFit
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.shapes import estimable_count
from fitsweep.arrays import Vector
from fitsweep.findings.obstacles import Cause, Unavailable, unavailable
from fitsweep.findings.statistics import Covariance, Question, Statistics, Validation


def fit_statistics(
    linear: Linearisation, errors: Vector, validation: Validation | Unavailable, has_rivals: bool = True
) -> Statistics:
    """`errors` are the standard errors, NaN where one is withheld. Without rivals, their ranking is not prepared."""
    names, goodness, estimable = linear.problem.space.names, GoodnessOfFit(linear), estimable_count(linear)
    statistics = Statistics(
        level=linear.settings.level,
        values=len(linear.observed),
        parameters=len(names),
        rank=linear.whole.rank,
        estimable=estimable,
        degrees_of_freedom=linear.dof,
        noise_is_given=linear.noise_is_given,
        residual_sd=None if linear.knows_scale else math.sqrt(linear.variance),
        singular_values=linear.whole.singular_values.tolist(),
        covariance=_covariance(linear, errors),
        criteria=information_criteria(linear, estimable),
        variation_explained=goodness.variation_explained(),
        pure_error=goodness.pure_error(),
        lack_of_fit=goodness.lack_of_fit(),
        responses=goodness.by_response(),
        validation=validation,
        asked=tuple(question for question in Question if linear.settings.asks_for(question)),
    )
    if has_rivals and pools_noise(linear):
        dofs = {name: goodness.pure_error(name).degrees_of_freedom for name in statistics.responses}
        statistics = statistics.updated(by_response=fit_by_response(linear, goodness.reweighted, estimable, dofs))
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
