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


class Pattern(StrEnum):
    """How residuals are correlated."""

    TREND = auto()
    ZIGZAG = auto()
    CYCLE = auto()
    DISTANT = auto()  # at some lag, but not from one to the next


class Answer(Statement):
    """A test's outcome. With `is_upper_bound`, the p-value is too low for simulation to say how low."""

    question: Question
    significant: bool
    p_value: Number
    is_upper_bound: bool = False
    significance: Number = 0.05
    among: int = 1  # the responses that are each asked this question
    only: tuple[str, ...] = ()  # the responses that an overall answer is about, unless it is all
    pattern: Pattern | None = None
    lag: int = 1  # at which the pattern shows

    @property
    def stands_out(self) -> bool:
        """Whether it is significant even as one of several (Bonferroni)."""
        return self.significant and (self.among == 1 or self.p_value < self.significance / self.among)


class ShapeWasSearched(Statement):
    """The regression is significant only if one forgets that the fit chose among many curves."""

    p_value: Number
    classical_p_value: Number


class RelativeLossIsBiased(Statement):
    """`noise` is relative, and `parameter` is the one that is off by the most standard errors."""

    objective: str
    is_squares: bool
    noise: Number
    parameter: str
    is_low: bool
    standard_errors: Number


class HypothesisTest(Finding):
    p_value: Number
    significant: bool
    conclusion: Statement


class FTest(HypothesisTest):
    f: Number
    degrees_of_freedom: tuple[int | float, int | float]


class ChiSquareTest(HypothesisTest):
    """`share_outside` is that of the residuals beyond the limits of a reference deviation.

    `f` is the ratio that would be tested if the deviations were not given. Where there is one, `degrees_of_freedom`
    are its own two, and the chi-square's are in `chi_square_degrees`.
    """

    chi_square: Number
    degrees_of_freedom: tuple[int | float, ...]
    chi_square_degrees: int | float | None = None
    share_outside: MaybeNumber = None
    f: MaybeNumber = None

    def beside(self, classical: FTest) -> "ChiSquareTest":
        own, pair = self.degrees_of_freedom[0], classical.degrees_of_freedom
        return self.updated(f=classical.f, degrees_of_freedom=pair, chi_square_degrees=own)


class PortmanteauTest(HypothesisTest):
    """`p_value` is calibrated by simulation, and `p_value_chi_square` is the nominal one."""

    q: Number
    lags: int
    p_value_chi_square: Number
    correlation: MaybeNumber = None  # of successive residuals
    expected_correlation: MaybeNumber = None  # the same under a true model
    pattern: Pattern | None = None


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
    outliers: int | None = None  # that `variation_explained` leaves out, under a robust loss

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
    estimated: int  # the parameters that can be estimated, with those of the noise


class ResponseLoss(Finding):
    loss: Number
    noise_is_given: bool
    pure_error_dof: int


class FitByResponse(Finding):
    """The optimum with a scale of noise for each response, by which rivals are ranked if any of them needs it."""

    is_needed: bool
    criteria: InformationCriteria | Unavailable
    responses: dict[str, ResponseLoss]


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
    estimable: int | None = None  # the rank away from special points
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
    by_response: FitByResponse | None = None
    asked: tuple[Question, ...] = ()  # the tests that the config has settings for
