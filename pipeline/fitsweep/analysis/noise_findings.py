"""What a reader should know about the estimated noise."""

import math

import numpy as np

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.findings.base import Estimates, Statement
from fitsweep.findings.warnings import UnlikeResponses


def unbiased_noise(linear: Linearisation) -> Estimates:
    """Each estimated deviation, with its degrees of freedom in place of the number of its values."""
    observed, deviations = linear.observed, {}
    likeliest = dict(zip(linear.problem.noise_names, linear.noise))
    for response in np.unique(observed.response):
        if (name := f"sd[{observed.responses[response]}]") in likeliest:
            deviations[name] = likeliest[name] * math.sqrt(
                linear.row_variances[np.argmax(observed.response == response)]
            )
    return deviations


def unlike_responses(linear: Linearisation) -> list[Statement]:
    groups, observed = linear.groups, linear.observed
    if groups.ratio == 1:
        return []
    dofs = np.bincount(observed.response, 1 - linear.leverage)
    variances = np.where(dofs >= 0.999, np.bincount(observed.response, linear.weighted**2) / dofs, np.nan)
    noisiest, quietest = (observed.responses[int(pick(variances))] for pick in (np.nanargmax, np.nanargmin))
    return [
        UnlikeResponses(noisiest=noisiest, quietest=quietest, ratio=groups.ratio, is_allowed_for=groups.is_by_response)
    ]
