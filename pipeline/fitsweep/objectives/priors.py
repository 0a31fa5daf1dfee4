"""Adds the parameters' priors to a likelihood, each as one more pseudo-residual."""

import math
from collections.abc import Sequence

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.config.parameters import Distribution
from fitsweep.native import Callback, Struct, entry_point, invoke
from fitsweep.objectives.error_laws import CODES, LOCATION_INFORMATION, LOG_FACTORS, loss_and_weight
from fitsweep.objectives.evaluation import Comparison
from fitsweep.status import Status


class Priors(Struct):
    """They take the last rows of the evaluation."""

    comparison: Comparison
    likelihood: Callback
    places: Indices
    distribution: Indices
    log_factors: Vector
    of_value: Vector  # 1 where the density is that of the value, though its logarithm has the distribution
    location: Vector
    scale: Vector
    loss: float = 0.0

    def bind(self) -> Callback:
        return _add_priors.bind(self)

    def information(self, values: Vector) -> Matrix:
        """Rows whose squares add up to the priors' information, in the user's units."""
        slopes = np.divide(
            self.log_factors, values[self.places], out=np.ones(len(self.places)), where=self.log_factors != 0
        )
        roots = np.sqrt(LOCATION_INFORMATION[self.distribution]) * slopes / self.scale
        return roots[:, None] * np.eye(len(values))[self.places]


def new_priors(comparison: Comparison, likelihood: Callback, priors: Sequence[Distribution | None]) -> Priors:
    given = [prior for prior in priors if prior]
    return Priors(
        comparison=comparison,
        likelihood=likelihood,
        places=np.flatnonzero([prior is not None for prior in priors]),
        distribution=np.array([CODES[prior.family] for prior in given], dtype=np.int64),
        log_factors=np.array([LOG_FACTORS[prior.logarithm] for prior in given]),
        of_value=np.array([float(prior.name != prior.family) for prior in given]),
        location=np.array([prior.numbers[0] for prior in given]),
        scale=np.array([prior.numbers[1] for prior in given]),
    )


@entry_point()
def _add_priors(priors: Priors) -> int:
    evaluation, total = priors.comparison.evaluation, 0.0
    for index, place in enumerate(priors.places):
        row, scale = len(evaluation.residuals) - len(priors.places) + index, priors.scale[index]
        value, by_point = evaluation.point[place], 1.0
        if priors.comparison.is_log[place]:
            value = by_point = math.exp(value)
        if priors.log_factors[index] != 0.0:
            value, by_point = priors.log_factors[index] * math.log(value), priors.log_factors[index] * by_point / value
        u = (value - priors.location[index]) / scale
        loss, weight = loss_and_weight(priors.distribution[index], u)
        total += loss + math.log(scale) + priors.of_value[index] * value
        factor = math.sqrt(0.5 * weight) / scale
        evaluation.residuals[row] = (weight * u / scale + priors.of_value[index]) / (2 * factor)
        if len(evaluation.jacobian):
            evaluation.jacobian[place, row] = factor * by_point
    priors.loss = total
    if not math.isfinite(total):
        evaluation.loss = math.nan
        return Status.NON_FINITE.value
    status = invoke(priors.likelihood)
    evaluation.loss += total
    return status
