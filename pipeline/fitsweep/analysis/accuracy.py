"""A case at the tolerance that its loss needs at a point, and what a reader should know about that."""

from dataclasses import replace

from fitsweep.analysis.refit import loss_unit
from fitsweep.arrays import Vector
from fitsweep.findings.base import Statement
from fitsweep.findings.warnings import IntegrationUntrusted, LossNotVerified
from fitsweep.objectives.verification import VISIBLE, FitVerifier
from fitsweep.study.fit_study import FitCase


def verified_case(case: FitCase, values: Vector, stated_loss: float | None = None) -> tuple[FitCase, list[Statement]]:
    """`stated_loss` is one that has been stored for these values, and is to be confirmed."""
    problem = case.problem
    point = problem.space.to_point(values)
    if not problem.can_loosen or problem.evaluate(point):
        return case, []
    verifier, warnings = FitVerifier(problem), list[Statement]()
    if verifier.confirms(point, problem.last_loss):
        return case, []
    verification = verifier.verify(point)
    if not verification.is_settled:
        rtol, uncertainty, failure = verification.rtol, verification.uncertainty, verification.failure
        warnings.append(IntegrationUntrusted(rtol=rtol, uncertainty=uncertainty, failure=failure))
    elif stated_loss is not None and verification.problem is not problem:
        is_visible = abs(verification.loss - stated_loss) > 2 * VISIBLE * loss_unit(problem, stated_loss)
        if is_visible:
            warnings.append(LossNotVerified(loss=verification.loss, rtol=verification.rtol))
    return replace(case, problem=verification.problem), warnings
