"""Why a test, a standard error or a proposal cannot be had."""

from enum import StrEnum, auto

from fitsweep.findings.base import Finding, Statement


class Cause(StrEnum):
    ERRORS_NOT_NORMAL = auto()
    EXACT_FIT = auto()
    EXACT_RESPONSE = auto()
    RESIDUALS_ARE_ROUNDING = auto()
    EXACT_FIT_HIDES_NOISE = auto()
    NO_REGRESSION = auto()
    NO_SPARE_VALUES = auto()
    FEW_SPARE_VALUES = auto()
    NO_SPARE_VALUES_IN_A_RESPONSE = auto()
    IDENTICAL_REPLICATES = auto()
    NO_REPLICATES = auto()
    SHORT_SERIES = auto()
    NO_REFERENCE_SD = auto()
    NO_VALIDATION_TABLE = auto()
    NO_VALIDATION_ROWS = auto()
    VALIDATION_FAILS = auto()
    CONSTRAINT_BINDS = auto()
    NOTHING_DETERMINED = auto()
    OBJECTIVE_HAS_NO_EVIDENCE = auto()
    NO_MEASURE_OF_NOISE = auto()
    NOTHING_TO_DESIGN_FOR = auto()
    NOTHING_TO_DISCRIMINATE = auto()
    CANDIDATES_FAIL = auto()


class Obstacle(Statement):
    """One that needs no particulars."""

    cause: Cause


class LossHasCorner(Statement):
    objective: str


class LossIsNoLikelihood(Statement):
    objective: str


class TooFewValues(Statement):
    """None are left over to estimate the noise from."""

    values: int
    parameters: int


class TooFewReplicates(Statement):
    needed: int


class Unavailable(Finding):
    """Stands in the place of a finding that cannot be had."""

    unavailable: Statement


def unavailable(why: Cause | Statement) -> Unavailable:
    return Unavailable(unavailable=Obstacle(cause=why) if isinstance(why, Cause) else why)
