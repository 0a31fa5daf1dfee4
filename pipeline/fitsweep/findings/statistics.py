"""The statistics of a fit to measurements."""

from enum import StrEnum, auto

from fitsweep.findings.base import Estimates, Finding, MaybeNumber, Number, NumberRows, Numbers, Statement
from fitsweep.findings.obstacles import Unavailable


class Question(StrEnum):
    """What a test asks. The values are its keys in JSON."""

    REGRESSION = auto()
    LACK_OF_FIT = auto()
    PORTMANTEAU = auto()
    REFERENCE = auto()


class Answer(Statement):
    """A test's outcome. With `is_upper_bound`, no simulation was as extreme, so the p-value may be lower still."""

    question: Question
    significant: bool
    p_value: Number
    is_upper_bound: bool = False


class HypothesisTest(Finding):
    p_value: Number
    significant: bool
    conclusion: Statement


class FTest(HypothesisTest):
    f: Number
    degrees_of_freedom: tuple[int | float, int | float]


class ChiSquareTest(HypothesisTest):
    """`share_outside` is that of the residuals beyond the limits of a reference deviation."""

    chi_square: Number
    degrees_of_freedom: tuple[int | float]
    share_outside: MaybeNumber = None


class PortmanteauTest(HypothesisTest):
    """`p_value` is calibrated by simulation, and `p_value_chi_square` is the nominal one."""

    q: Number
    lags: int
    p_value_chi_square: Number


Test = FTest | ChiSquareTest | PortmanteauTest | Unavailable


class ResponseStatistics(Finding):
    values: int
    sum_of_squares: Number
    rms_residual: Number
    variation_explained: MaybeNumber
    share_outside_2: MaybeNumber  # of the standardised residuals
    regression: Test
    lack_of_fit: Test
    portmanteau: Test
    reference: Test

    @property
    def tests(self) -> dict[Question, Test]:
        return {question: getattr(self, question) for question in Question}


class PureError(Finding):
    """The scatter of repeated measurements about their own means."""

    sum_of_squares: Number
    degrees_of_freedom: int


class Covariance(Finding):
    """Over the parameters that have a standard error."""

    parameters: tuple[str, ...]
    left_out: tuple[str, ...]
    matrix: NumberRows
    correlation: NumberRows


class InformationCriteria(Finding):
    aic: MaybeNumber
    aicc: MaybeNumber
    bic: MaybeNumber
    estimated: int  # the parameters, with those of the noise


class HeldOutError(Statement):
    """The root mean square errors of the held-out values, and of the fitted ones."""

    values: int
    held_out: Number
    fitted: Number


class Validation(Finding):
    values: int
    sum_of_squares: Number
    rms_error: Number
    largest_error: Number
    conclusion: Statement


class Statistics(Finding):
    """The gradient and the Gauss-Newton Hessian are given for a smooth loss only."""

    level: float
    values: int
    parameters: int
    rank: int
    degrees_of_freedom: int
    noise_is_given: bool
    residual_sd: MaybeNumber
    singular_values: Numbers
    covariance: Covariance | Unavailable
    criteria: InformationCriteria | Unavailable
    variation_explained: MaybeNumber
    pure_error: PureError
    lack_of_fit: Test
    responses: dict[str, ResponseStatistics]
    gradient: Estimates | None = None
    relative_gradient: Estimates | None = None
    largest_relative_gradient: MaybeNumber = None
    hessian: NumberRows | None = None
    validation: Validation | Unavailable
