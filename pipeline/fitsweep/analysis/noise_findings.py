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
    contrast = linear.groups.contrast
    return [UnlikeResponses(**contrast._asdict(), is_allowed_for=linear.groups.is_by_response)] if contrast else []
