"""Adds the parameters' priors to a likelihood, each as one more pseudo-residual."""

import math
from collections.abc import Sequence

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.config.parameters import Distribution
from fitsweep.native import Callback, Struct, call_address, entry_point, invoke
from fitsweep.objectives.error_laws.location_scale import Deviation, LocationScaleLaw
from fitsweep.objectives.error_laws.registry import ERROR_LAWS
from fitsweep.objectives.residuals import ResidualWorkspace
from fitsweep.objectives.transforms import LOG_FACTORS
from fitsweep.status import Status


class Priors(Struct):
    """They take the last rows of the evaluation."""

    workspace: ResidualWorkspace
    likelihood: Callback
    deviation: Deviation  # what each of `law_functions` is called with
    loss: float = 0.0

    # By prior.
    places: Indices
    law_functions: Indices
    location_information: Vector
    log_factors: Vector
    of_value: Vector  # 1 where the density is that of the value, though its logarithm has the distribution
    location: Vector
    scale: Vector

    def bind(self) -> Callback:
        return _add_priors.bind(self)

    def information(self, values: Vector) -> Matrix:
        """Rows whose squares add up to the priors' information, in the user's units."""
        by_value = np.ones(len(self.places))
        np.divide(self.log_factors, values[self.places], out=by_value, where=self.log_factors != 0)
        roots = np.sqrt(self.location_information) * by_value / self.scale
        return roots[:, None] * np.eye(len(values))[self.places]


def new_priors(workspace: ResidualWorkspace, likelihood: Callback, priors: Sequence[Distribution | None]) -> Priors:
    given = [prior for prior in priors if prior]
    laws = [_law(prior) for prior in given]
    deviation = Deviation()
    return Priors(
        workspace=workspace,
        likelihood=likelihood,
        deviation=deviation,
        places=np.flatnonzero([prior is not None for prior in priors]),
        law_functions=np.array([law.bind_deviation(deviation).function for law in laws], dtype=np.int64),
        location_information=np.array([law.location_information for law in laws]),
        log_factors=np.array([LOG_FACTORS[prior.logarithm] for prior in given]),
        of_value=np.array([float(prior.name != prior.family) for prior in given]),
        location=np.array([prior.numbers[0] for prior in given]),
        scale=np.array([prior.numbers[1] for prior in given]),
    )


def _law(prior: Distribution) -> LocationScaleLaw:
    law = ERROR_LAWS[prior.family]
    assert isinstance(law, LocationScaleLaw)
    return law


@entry_point()
def _add_priors(priors: Priors) -> int:
    evaluation, deviation = priors.workspace.evaluation, priors.deviation
    first_row = len(evaluation.residuals) - len(priors.places)
    total = 0.0
    for index, place in enumerate(priors.places):
        # What has the law, and its derivative by the coordinate.
        value, by_point = evaluation.point[place], 1.0
        if priors.workspace.is_log[place]:
            value = by_point = math.exp(value)
        if priors.log_factors[index] != 0.0:
            by_point = priors.log_factors[index] * by_point / value
            value = priors.log_factors[index] * math.log(value)

        scale = priors.scale[index]
        deviation.u = (value - priors.location[index]) / scale
        call_address(priors.law_functions[index], (deviation,))
        total += deviation.loss + math.log(scale) + priors.of_value[index] * value
        slope = deviation.weight * deviation.u / scale + priors.of_value[index]
        factor = math.sqrt(0.5 * deviation.weight) / scale
        evaluation.residuals[first_row + index] = slope / (2 * factor)
        if len(evaluation.jacobian):
            evaluation.jacobian[place, first_row + index] = factor * by_point
    priors.loss = total
    if not math.isfinite(total):
        evaluation.loss = math.nan
        return Status.NON_FINITE.value
    status = invoke(priors.likelihood)
    evaluation.loss += total
    return status
