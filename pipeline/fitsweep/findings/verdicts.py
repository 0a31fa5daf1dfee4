"""How well the data determine a quantity, and the reasons that can be given."""

from enum import StrEnum, auto
from typing import Literal, NamedTuple

from fitsweep.findings.base import Number, Numbers, Statement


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


class Confined(Statement):
    """The limits lie this far below and above the estimate; as shares of it, on a log scale."""

    below: Number
    above: Number
    is_relative: bool


class ExactFit(Statement):
    """The data have no noise, and fix it to within numerical error."""


class Looseness(StrEnum):
    FACTOR = auto()  # on a log scale, a limit is more than a factor of two away
    LOPSIDED = auto()
    MUCH_OF_RANGE = auto()
    TRADED_OFF = auto()  # it can move far, because others make up for it
    SINGULAR = auto()  # the information is singular all around, though the profile closes
    BETWEEN_JUMPS = auto()


class Loose(Statement):
    """Both limits are there, but they are wide."""

    cause: Looseness


class OneSided(Statement):
    """The data give only this limit. `rests_on` names any parameters whose bounds close the other side."""

    side: Literal["lower", "upper"]
    rests_on: tuple[str, ...] = ()
    has_failed: bool = False  # whether refits on the other side failed, rather than stayed low


class OpenProfile(Statement):
    """The data close neither side."""

    rests_on: tuple[str, ...] = ()
    has_failed: bool = False


class FixedByPriors(Statement):
    priors: tuple[str, ...]


class SeveralValues(Statement):
    """They fit the data equally well."""

    values: Numbers


class NoiseUnknown(Statement):
    """The predictions respond to the parameter, but nothing measures the noise."""


class NoResponse(Statement):
    """No prediction depends on the parameter."""


class Compensated(Statement):
    """Other parameters can make up exactly for a change."""


class OnBound(Statement):
    """With `is_open`, the data give no limit on the other side either."""

    bound: Number
    is_open: bool = False


class KeepsFalling(Statement):
    """The loss keeps falling as the parameter grows or shrinks, together with those in `company`."""

    grows: bool
    company: tuple[str, ...]
    is_stopped_by_bound: bool


class Unchecked(Statement):
    """What linear theory says, which no refit has tested."""

    proposal: Statement


class ProfileIsOpen(Statement):
    """At another level than that of the limits."""

    side: Literal["below", "above", "both"]
    level: float
