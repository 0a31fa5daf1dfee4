"""Groups the measured values by the estimate of noise that they share, and makes those estimates."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fitsweep.analysis.variance_components import Residuals, as_if_weighted
from fitsweep.arrays import Indices, Mask, Matrix, Vector
from fitsweep.data.observations import Observations
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.limit_rules import LimitRule, Noise

# Responses differ in noise when Bartlett's test says so at this level. From the first ratio of their deviations that
# is worth a warning. From the second they differ plainly, and each gets a variance of its own.
UNLIKE_LEVEL = 0.01
NOTABLE_RATIO, PLAIN_RATIO = 1.3, 2.5
# With fewer degrees of freedom than this, the fit has all but passed through a group's values.
LEAST_DOF = 0.05
GIVEN = -1


class Contrast(NamedTuple):
    """Between two responses' deviations, where chance does not explain it."""

    noisiest: str
    quietest: str
    ratio: float


class NoiseGroups(NamedTuple):
    """The last group is that of the values whose noise is given. It may be empty."""

    of_value: Indices
    noises: list[Noise]
    # For an objective that pools the responses: whether the groups do not, and how unlike their deviations are.
    is_by_response: bool = False
    contrast: Contrast | None = None

    @property
    def variances(self) -> Vector:
        return np.array([noise.variance for noise in self.noises])

    @property
    def dofs(self) -> Vector:
        return np.array([noise.dof for noise in self.noises])


def group_noise(
    problem: FitProblem, residuals: Residuals, basis: Matrix, noise_parameters: Matrix, may_pool: bool
) -> NoiseGroups:
    """`noise_parameters` marks, for each value, the parameters of its noise formula that no prediction depends on."""
    objective, observed = problem.objective, problem.setup.observations
    rule = objective.statistics.limit_rule
    if objective.statistics.has_noise_by_response:
        return _estimated(rule, _keys_by_noise_parameter(problem, noise_parameters), *residuals)
    if objective.knows_scale(observed) and rule.trusts_given_noise:
        return _estimated(rule, np.full(len(observed), GIVEN), *residuals)
    pooled = _estimated(rule, np.zeros(len(observed), dtype=np.int64), *residuals)
    if not np.ptp(observed.response) or objective.statistics.is_exact(problem.last_loss, problem.evaluation.floor):
        return pooled
    if objective.is_sum_of_squares:
        residuals = as_if_weighted(residuals, basis, observed.response)
    by_response = _estimated(rule, observed.response, *residuals)
    contrast = _contrast(dict(zip(np.take(observed.responses, np.unique(observed.response)), by_response.noises)))
    if not may_pool or (contrast and contrast.ratio >= PLAIN_RATIO):
        return by_response._replace(is_by_response=True, contrast=contrast)
    return pooled._replace(contrast=contrast)


def _keys_by_noise_parameter(problem: FitProblem, noise_parameters: Matrix) -> Indices:
    observed = problem.setup.observations
    keys = np.full(len(observed), GIVEN)
    if noise_parameters.any():
        patterns = np.unique(noise_parameters, axis=0, return_inverse=True)[1].ravel()
        keys = np.where(noise_parameters.any(axis=1), len(observed.responses) + patterns, GIVEN)
    return np.where(_has_estimated_sd(problem, observed), observed.response, keys)


def _has_estimated_sd(problem: FitProblem, observed: Observations) -> Mask:
    names = problem.noise_names
    return np.array([f"sd[{response}]" in names for response in observed.responses])[observed.response]


def _estimated(rule: LimitRule, keys: Indices, weighted: Vector, leverage: Vector) -> NoiseGroups:
    distinct = np.unique(keys[keys != GIVEN])
    of_value = np.where(keys == GIVEN, len(distinct), np.searchsorted(distinct, keys))
    noises = []
    for key in distinct:
        residuals = weighted[keys == key]
        dof = round(len(residuals) - float(leverage[keys == key].sum()), 6)
        noises.append(rule.estimate_noise(residuals, dof) if dof >= LEAST_DOF else Noise(math.nan, 0.0, len(residuals)))
    return NoiseGroups(of_value, [*noises, Noise(1.0, math.inf, int((keys == GIVEN).sum()))])


def _contrast(noises: dict[str, Noise]) -> Contrast | None:
    """A response with under one degree of freedom has no say."""
    telling = {str(name): noise for name, noise in noises.items() if noise.dof >= 0.999}
    if len(telling) < 2:
        return None
    variances, dofs = np.array([(noise.variance, noise.dof) for noise in telling.values()]).T
    variances = np.maximum(variances, 1e-300)
    pooled = dofs @ variances / dofs.sum()
    correction = 1 + ((1 / dofs).sum() - 1 / dofs.sum()) / (3 * (len(dofs) - 1))
    statistic = dofs @ (np.log(pooled) - np.log(variances)) / correction
    ratio, names = math.sqrt(variances.max()) / math.sqrt(variances.min()), list(telling)
    if ratio < NOTABLE_RATIO or not special.chdtrc(len(dofs) - 1, statistic) < UNLIKE_LEVEL:
        return None
    return Contrast(names[np.argmax(variances)], names[np.argmin(variances)], ratio)
