"""How well the data determine a parameter, and the reasons that can be given."""

from enum import StrEnum, auto
from typing import Literal, NamedTuple

from fitsweep.findings.base import Number, Statement


class Verdict(StrEnum):
    IDENTIFIED = auto()
    WEAK = auto()
    UNIDENTIFIED = auto()
    AT_BOUND = auto()
    RUNAWAY = auto()
    AMBIGUOUS = auto()


DETERMINED = (Verdict.IDENTIFIED, Verdict.WEAK)
UNDETERMINED = (Verdict.UNIDENTIFIED, Verdict.RUNAWAY)


class Judgement(NamedTuple):
    verdict: Verdict
    reason: Statement


class RelativePrecision(Statement):
    """The 95% limits lie this share of the estimate to either side of it."""

    share: Number


class ExactZero(Statement):
    """The fit is exact, and the estimate is zero to within rounding."""


class NearZero(Statement):
    """The limits include zero, and are this far from the estimate."""

    half_width: Number


class ConfinedByRefits(Statement):
    """Refits at a tenth and at ten times the estimate are clearly worse."""


class NoiseUnknown(Statement):
    """The predictions respond to the parameter, but nothing measures the noise."""


class EquallyGoodFits(Statement):
    lowest: Number
    highest: Number


class NoResponse(Statement):
    """No prediction depends on the parameter."""


class Compensated(Statement):
    """Other parameters can make up exactly for a change."""


class LargeStandardError(Statement):
    times_value: Number


class OnBound(Statement):
    bound: Number


class KeepsFalling(Statement):
    """The loss keeps falling as the parameter grows or shrinks, together with those in `company`."""

    grows: bool
    company: tuple[str, ...]
    is_stopped_by_bound: bool


class ProfileIsOpen(Statement):
    side: Literal["below", "above", "both"]


class ProfileCloses(Statement):
    lower: Number
    upper: Number
