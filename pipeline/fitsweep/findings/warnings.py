"""What a reader of a case's findings should heed."""

from typing import Literal

from fitsweep.findings.base import Estimates, MaybeNumber, Number, Statement
from fitsweep.status import Remark, Status


class EstimatorRemark(Statement):
    remark: Remark


class ModelRaised(Statement):
    """A Python model ended this many fits with this exception."""

    fits: int
    message: str


class NoneConverged(Statement):
    commonest: Status


class ReachedOnce(Statement):
    """Only one of the finished starts reached the best minimum."""

    starts: int


class NotAnalysed(Statement):
    """The analysis would have to run a Python model that is not trusted."""


class EquallyGoodMinima(Statement):
    """No start reached `unreached` of the others. They were found by swapping parameters, or turning their signs."""

    others: int
    unreached: int = 0
    disagree_on: tuple[str, ...] = ()


class Relabelling(Statement):
    """The twins of the best fit swap these groups and turn these signs, and the `following` parameters adapt."""

    swapped: tuple[tuple[str, ...], ...]
    turned: tuple[str, ...]
    following: tuple[str, ...]
    constraints: tuple[str, ...]  # which together pick the best fit


class UnlikeResponses(Statement):
    """Their noise differs by this factor, although the objective weights them alike."""

    noisiest: str
    quietest: str
    ratio: Number
    is_allowed_for: bool


class Hopeless(Statement):
    """`times` is the fit's sum of squares over that about the mean."""

    how: Literal["worse_than_mean", "plateau", "search"]
    times: MaybeNumber = None
    cause: Statement


class LateFirstMeasurement(Statement):
    independent: str
    first: Number


class FarOrigin(Statement):
    predictor: str
    shift: Number
    span: Number
    is_time: bool


class HeldByBounds(Statement):
    names: tuple[str, ...]


class NoStartNearby(Statement):
    linear_from_zero: tuple[str, ...]


class LossNotVerified(Statement):
    """The stored loss moves to this one at a tighter tolerance."""

    loss: Number
    rtol: Number


class IntegrationUntrusted(Statement):
    """Down to this tolerance the loss has not settled: it keeps moving, or the integration fails."""

    rtol: Number
    uncertainty: MaybeNumber
    failure: Status | None


class LowerButUnconverged(Statement):
    start: int
    loss: Number
    status: Status


class ParametersRunOff(Statement):
    names: tuple[str, ...]


class ProfileFoundBetter(Statement):
    loss: Number
    estimates: Estimates
