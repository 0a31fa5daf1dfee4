"""The outcome of each statistical test, as a sentence."""

from fitsweep.findings.base import Statement
from fitsweep.findings.statistics import Answer, HeldOutError, Question

# What each test says when it is significant, and when it is not.
_CLAIMS = {
    Question.REGRESSION: (
        "The model explains significantly more than the mean does",
        "The model does no better than the mean",
    ),
    Question.LACK_OF_FIT: (
        "The model misses the data by more than their noise explains",
        "There is no sign of lack of fit",
    ),
    Question.PORTMANTEAU: (
        "Successive residuals are correlated, so the model misses a trend and the limits are too narrow",
        "Successive residuals show no correlation",
    ),
    Question.REFERENCE: (
        "The residuals are larger than the reference deviation",
        "The residuals are within the reference deviation",
    ),
}


def claim(question: Question, significant: bool) -> str:
    rejected, retained = _CLAIMS[question]
    return rejected if significant else retained


def chance(p_value: float, is_upper_bound: bool = False) -> str:
    if p_value < 1e-12:
        return "p < 1e-12"
    return f"p {'≤' if is_upper_bound else '='} {p_value:.3g}"


def word_test(statement: Statement) -> str | None:
    match statement:
        case Answer(question=question, significant=significant, p_value=p_value, is_upper_bound=is_upper_bound):
            return f"{claim(question, significant)} ({chance(p_value, is_upper_bound)})."
        case HeldOutError(values=values, held_out=held_out, fitted=fitted):
            return (
                f"The {values} held-out values are missed by {held_out:.3g} (root mean square), "
                f"and the fitted ones by {fitted:.3g}."
            )
    return None
