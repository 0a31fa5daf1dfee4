"""The likelihood's kernel, which passes each response to its error law."""

import math
from collections.abc import Sequence

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.native import Struct, call_address, entry_point, kernel
from fitsweep.objectives.base import BoundObjective
from fitsweep.objectives.error_laws.base import ErrorLaw
from fitsweep.objectives.error_laws.terms import LikelihoodTerms
from fitsweep.objectives.evaluation import check_finite
from fitsweep.objectives.residuals import ResidualWorkspace, fill_residuals, set_smooth_loss_error
from fitsweep.status import OK


class LikelihoodSum(Struct):
    terms: LikelihoodTerms
    offset: float
    estimates: Vector  # the unknown ω and γ, response by response

    # By response.
    first: Indices  # where its entries begin in `terms.by_response`
    given: Matrix  # ω and γ, NaN where unknown
    law_functions: Indices
    law_contexts: Indices


def bind_likelihood(
    workspace: ResidualWorkspace, response: Indices, laws: Sequence[ErrorLaw], given: Matrix, offset: float
) -> BoundObjective:
    """`response` is by entry, and `laws` and `given` are by response. `offset` is added to the loss."""
    order = np.argsort(response, kind="stable")
    terms = LikelihoodTerms(workspace=workspace, root_weights=workspace.root_weights.copy(), by_response=order)
    callbacks = {law: law.bind(terms) for law in dict.fromkeys(laws)}
    likelihood = LikelihoodSum(
        terms=terms,
        offset=offset,
        estimates=np.zeros(np.isnan(given).sum()),
        first=np.searchsorted(response[order], np.arange(len(laws) + 1)),
        given=given,
        law_functions=np.array([callbacks[law].function for law in laws], dtype=np.int64),
        law_contexts=np.array([callbacks[law].context for law in laws], dtype=np.int64),
    )
    # The struct holds only their addresses.
    vars(likelihood)["_keep_alive"] = callbacks
    return BoundObjective(_negative_log_likelihood.bind(likelihood), likelihood.estimates)


@entry_point()
def _negative_log_likelihood(likelihood: LikelihoodSum) -> int:
    terms = likelihood.terms
    workspace = terms.workspace
    status = fill_residuals(workspace)
    if status != OK:
        return status
    _divide_by_noise_formulas(terms)
    terms.loss = likelihood.offset
    terms.magnitude = abs(likelihood.offset)
    estimated = 0
    for response in range(len(likelihood.given)):
        sd, gamma = likelihood.given[response, 0], likelihood.given[response, 1]
        terms.first, terms.stop = likelihood.first[response], likelihood.first[response + 1]
        terms.sd, terms.gamma = sd, gamma
        if terms.stop > terms.first:
            call_address(likelihood.law_functions[response], (likelihood.law_contexts[response],))
        for given, solved in ((sd, terms.sd), (gamma, terms.gamma)):
            if math.isnan(given):
                likelihood.estimates[estimated] = solved
                estimated += 1
    workspace.evaluation.loss = terms.loss
    set_smooth_loss_error(workspace, terms.magnitude)
    return check_finite(workspace.evaluation)


@kernel
def _divide_by_noise_formulas(terms: LikelihoodTerms) -> None:
    workspace = terms.workspace
    evaluation = workspace.evaluation
    for entry, scale in enumerate(workspace.simulation.scales):
        inverse = 1.0 / scale if scale > 0.0 else math.nan
        terms.root_weights[entry] = inverse * workspace.root_weights[entry]
        evaluation.residuals[entry] *= inverse
        workspace.residual_errors[entry] *= inverse
        for place in range(len(evaluation.jacobian)):
            evaluation.jacobian[place, entry] *= inverse
