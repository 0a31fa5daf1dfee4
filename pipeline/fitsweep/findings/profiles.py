"""Profile likelihoods."""

from enum import StrEnum, auto

from fitsweep.findings.base import Estimates, Finding, MaybeNumber, Number, Numbers
from fitsweep.findings.obstacles import Unavailable


class Ending(StrEnum):
    """How one side of a profile ends."""

    CLOSED = auto()
    SHAPED_BY_BOUND = auto()  # closed, but only because another parameter met its bound
    OPEN = auto()
    BOUND = auto()  # open as far as the parameter's own bound
    FAILED = auto()


class ProfileSide(Finding):
    """`beyond` is how far the refits got before they failed."""

    limit: MaybeNumber
    kind: Ending
    bound: MaybeNumber = None
    beyond: MaybeNumber = None
    others_on_bound: tuple[str, ...] | None = None


class Optimum(Finding):
    loss: Number
    estimates: Estimates


class Profile(Finding):
    """The lowest loss at each of a parameter's `values`, and any optimum below the fit's that turned up on the way."""

    threshold: Number
    sides: tuple[ProfileSide, ProfileSide]
    values: Numbers
    losses: Numbers
    better: Optimum | None


class CaseProfiles(Finding):
    level: float
    parameters: dict[str, Profile | Unavailable]
