"""What a reader of a case's findings should heed."""

from fitsweep.findings.base import Estimates, Number, Statement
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
    others: int


class LowerButUnconverged(Statement):
    start: int
    loss: Number
    status: Status


class ParametersRunOff(Statement):
    names: tuple[str, ...]


class ProfileFoundBetter(Statement):
    loss: Number
    estimates: Estimates
