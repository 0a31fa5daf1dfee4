"""Warns where the objective itself biases the estimates.

A relative loss divides by the measured value, so values that came out low weigh more. With a relative noise of σ, the
fitted curve lies low by about 2σ² under least squares, and by σ² under the absolute loss. More data do not help.
"""

import math

import numpy as np

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.findings.base import Statement
from fitsweep.findings.statistics import RelativeLossIsBiased
from fitsweep.objectives.norms import Norm

# In standard errors. From here on, 95% limits hold the truth less than 94% of the time.
NOTABLE_BIAS = 0.3


def warnings_about_objective(linear: Linearisation) -> list[Statement]:
    objective = linear.problem.objective
    if not (isinstance(objective, Norm) and objective.relative) or linear.is_exact or linear.dof <= 0:
        return []
    variances = _weighted_variances(linear) / linear.observed.weight
    shortfalls = (2 if objective.is_sum_of_squares else 1) * variances
    shifts = -shortfalls * linear.precisions * linear.problem.transformed(linear.predictions)
    biases = linear.whole.inverse @ (linear.design.T @ shifts)
    spreads = linear.spreads(np.eye(len(biases)))
    ratios = np.divide(np.abs(biases), spreads, out=np.zeros(len(biases)), where=(spreads > 0) & ~linear.at_bound)
    if ratios.max(initial=0.0) <= NOTABLE_BIAS:
        return []
    worst = int(np.argmax(ratios))
    return [
        RelativeLossIsBiased(
            objective=objective.name,
            is_squares=objective.is_sum_of_squares,
            noise=math.sqrt(variances.mean()),
            parameter=linear.problem.space.names[worst],
            is_low=bool(biases[worst] < 0),
            standard_errors=ratios[worst],
        )
    ]


def _weighted_variances(linear: Linearisation) -> np.ndarray:
    """Of each weighted error; 0 where nothing measures it."""
    if linear.problem.objective.is_sum_of_squares:
        return np.nan_to_num(linear.row_variances)
    groups = linear.groups.of_value
    spare = np.maximum(np.bincount(groups, 1 - linear.leverage), 1.0)
    # The mean size is what counts under the absolute loss. For normal errors it is √(2/π) deviations.
    return (math.pi / 2 * (np.bincount(groups, np.abs(linear.weighted)) / spare) ** 2)[groups]
