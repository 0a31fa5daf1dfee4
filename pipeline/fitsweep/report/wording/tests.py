"""The outcome of each statistical test, as a sentence."""

from fitsweep.findings.base import Statement
from fitsweep.findings.statistics import Answer, HeldOutError, Pattern, Question, RelativeLossIsBiased, ShapeWasSearched
from fitsweep.report.formats import joined, percent

USUAL_SIGNIFICANCE = 0.05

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
        "Successive residuals are correlated",
        "Successive residuals show no correlation",
    ),
    Question.REFERENCE: (
        "The residuals are larger than the reference deviation",
        "The residuals are within the reference deviation",
    ),
}
_PATTERNS = {
    Pattern.TREND: (
        "Successive residuals are correlated, so the model misses a trend or the noise drifts,"
        " and the limits are too narrow"
    ),
    Pattern.ZIGZAG: (
        "Successive residuals zigzag, as differenced data or alternating instruments make them;"
        " the limits are, if anything, too wide"
    ),
    Pattern.CYCLE: (
        "The residuals are correlated in a cycle of about {lag} values, so the model misses a periodic trend"
        " and the limits are unreliable"
    ),
    Pattern.DISTANT: "Residuals {lag} values apart are correlated, though successive ones hardly are; see their plot",
}


def claim(answer: Answer) -> str:
    if answer.significant and answer.pattern:
        return _PATTERNS[answer.pattern].format(lag=answer.lag)
    rejected, retained = _CLAIMS[answer.question]
    text = rejected if answer.significant else retained
    return f"{text} in {joined(answer.only)}" if answer.only else text


def chance(p_value: float, is_upper_bound: bool = False) -> str:
    if p_value < 1e-12:
        return "p < 1e-12"
    return f"p {'≤' if is_upper_bound else '='} {p_value:.3g}"


def _word_answer(answer: Answer) -> str:
    details = chance(answer.p_value, answer.is_upper_bound)
    if answer.significant and not answer.stands_out:
        return f"{claim(answer)}, unless this is chance, as it may be in one of {answer.among} responses ({details})."
    if answer.significance != USUAL_SIGNIFICANCE:
        details += f", tested at {percent(answer.significance)}"
    return f"{claim(answer)} ({details})."


def _word_bias(bias: RelativeLossIsBiased) -> str:
    cure = "{name: likelihood, gamma: 2}" if bias.is_squares else "{name: absolute, transform: log}"
    return (
        f"{bias.objective} divides by the measured values, so with noise of {percent(bias.noise)} it biases the fit:"
        f" {bias.parameter} comes out about {bias.standard_errors:.2g} standard errors too"
        f" {'low' if bias.is_low else 'high'}, which its limits do not allow for. Use `objective: {cure}`."
    )


def word_test(statement: Statement) -> str | None:
    match statement:
        case Answer():
            return _word_answer(statement)
        case ShapeWasSearched(p_value=p_value, classical_p_value=classical):
            return (
                "The model is not shown to beat the mean: the fit chose among many curves, and one may match pure noise"
                f" as well ({chance(p_value, is_upper_bound=True)}; {chance(classical)} had it been named beforehand)."
            )
        case RelativeLossIsBiased():
            return _word_bias(statement)
        case HeldOutError(values=values, held_out=held_out, fitted=fitted):
            return (
                f"The {values} held-out values are missed by {held_out:.3g} (root mean square), "
                f"and the fitted ones by {fitted:.3g}."
            )
    return None
