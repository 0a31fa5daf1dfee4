"""What the likelihood shares with the kernels of its error laws.

Estimators know only sums of squares. So each value's residual is replaced by a pseudo-residual, whose square has the
gradient of the value's loss and its expected curvature. A Gauss-Newton step is then Fisher's scoring.
"""

import math

from fitsweep.arrays import Indices, Vector
from fitsweep.native import Struct, inline_kernel
from fitsweep.objectives.residuals import ResidualWorkspace


class LikelihoodTerms(Struct):
    """A law's kernel is called once for each response that has the law.

    It finds the values in `workspace.targets` and their predictions in `workspace.simulation.predictions`. It solves
    for `sd` and `gamma` where they are NaN, and calls `add_term` for each entry in `by_response[first:stop]`.
    """

    workspace: ResidualWorkspace
    root_weights: Vector  # the workspace's, over the noise formula
    by_response: Indices  # the entries, response by response

    # The response at hand: its part of `by_response`, and its ω and γ.
    first: int = 0
    stop: int = 0
    sd: float = math.nan
    gamma: float = math.nan

    loss: float = 0.0
    magnitude: float = 0.0  # of the terms that make up the loss, for its rounding error


@inline_kernel
def add_term(terms: LikelihoodTerms, entry: int, loss: float, slope: float, curvature: float) -> None:
    """Add a value's loss. Its slope and curvature are by the weighted residual: the prediction times `root_weights`."""
    workspace = terms.workspace
    evaluation = workspace.evaluation
    factor = math.sqrt(0.5 * curvature)
    evaluation.residuals[entry] = slope / (2 * factor)
    workspace.residual_errors[entry] *= factor
    for place in range(len(evaluation.jacobian)):
        evaluation.jacobian[place, entry] *= factor
    terms.loss += loss
    terms.magnitude = terms.magnitude + abs(loss) + 1.0
