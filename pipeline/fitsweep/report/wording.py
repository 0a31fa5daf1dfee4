"""The sentence or clause for each kind of statement. A kind of study registers any of its own with `word.register`."""

import functools
from typing import Any

from fitsweep.errors import listing
from fitsweep.findings import obstacles, verdicts, warnings
from fitsweep.findings.base import Statement, Worded, to_json
from fitsweep.findings.obstacles import Cause
from fitsweep.findings.statistics import Answer, HeldOutError, Question
from fitsweep.findings.sweep import NoRanking, Preference
from fitsweep.report.formats import percent
from fitsweep.text import count_of

_CAUSES = {
    Cause.ERRORS_NOT_NORMAL: "the test assumes normal errors, which this objective does not",
    Cause.EXACT_FIT: "the model fits exactly",
    Cause.RESIDUALS_ARE_ROUNDING: "the model fits exactly, so the residuals are only rounding",
    Cause.EXACT_FIT_HIDES_NOISE: "the model fits exactly, which leaves nothing to estimate the noise from",
    Cause.NO_REGRESSION: "it needs two parameters or more, and more values than parameters",
    Cause.NO_SPARE_VALUES: "there are no more values than parameters",
    Cause.FEW_SPARE_VALUES: "there are too few values beyond the parameters",
    Cause.NO_SPARE_VALUES_IN_A_RESPONSE: (
        "a response has no more values than there are parameters; set statistics.pool_responses"
    ),
    Cause.IDENTICAL_REPLICATES: "the replicates are identical, or there are no more conditions than parameters",
    Cause.NO_REPLICATES: "no measurement is replicated; give statistics.pure_error to test it",
    Cause.SHORT_SERIES: "no experiment has a series of four values or more",
    Cause.NO_REFERENCE_SD: "statistics.reference_sd is not given",
    Cause.NO_VALIDATION_TABLE: "data.validation is not given",
    Cause.NO_VALIDATION_ROWS: "no validation row belongs to this case",
    Cause.VALIDATION_FAILS: "the fitted model cannot be simulated up to the validation rows",
    Cause.CONSTRAINT_BINDS: "a constraint binds at the best fit; use `fitsweep profile`, which keeps to it",
    Cause.NOTHING_DETERMINED: "every parameter is on a bound or undetermined",
    Cause.OBJECTIVE_HAS_NO_EVIDENCE: "it needs least squares, or a likelihood whose noise is given",
    Cause.NO_MEASURE_OF_NOISE: "it needs replicates, standard deviations or statistics.pure_error",
    Cause.NOTHING_TO_DESIGN_FOR: "there is no free parameter, or no value left over to estimate the noise from",
    Cause.NOTHING_TO_DISCRIMINATE: "there is no rival model or plausible second minimum to discriminate from",
    Cause.CANDIDATES_FAIL: "the fitted model cannot be simulated for any candidate",
}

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


def worded_json(findings: Any) -> Any:
    """The JSON that users get."""
    return to_json(findings, word)


@functools.singledispatch
def word(statement: Statement) -> str:
    if isinstance(statement, Worded):
        return statement.text
    text = _obstacle(statement) or _reason(statement) or _warning(statement) or _conclusion(statement)
    assert text, f"{type(statement).__name__} has no wording"
    return text


def claim(question: Question, significant: bool) -> str:
    rejected, retained = _CLAIMS[question]
    return rejected if significant else retained


def chance(p_value: float, is_upper_bound: bool = False) -> str:
    if p_value < 1e-12:
        return "p < 1e-12"
    return f"p {'≤' if is_upper_bound else '='} {p_value:.3g}"


def _obstacle(statement: Statement) -> str | None:
    match statement:
        case obstacles.Obstacle(cause=cause):
            return _CAUSES[cause]
        case obstacles.LossHasCorner(objective=objective):
            return f"the {objective} loss has a corner at its minimum; bootstrap with sweep.replicates instead"
        case obstacles.LossIsNoLikelihood(objective=objective):
            return f"the {objective} loss stands for no likelihood"
        case obstacles.TooFewValues(values=values, parameters=parameters):
            return f"{values} values leave nothing to estimate the noise from after {parameters} parameters"
        case obstacles.TooFewReplicates(needed=needed):
            return f"limits need {needed} converged replicates or more"
    return None


def _reason(statement: Statement) -> str | None:
    match statement:
        case verdicts.RelativePrecision(share=share):
            return f"the data fix it to about ±{percent(share)}"
        case verdicts.ExactZero():
            return "the fit is exact, and it is zero to within rounding"
        case verdicts.NearZero(half_width=half_width):
            return f"it cannot be told from zero, though it is known to about ±{half_width:.2g}"
        case verdicts.ConfinedByRefits():
            return "refits confine it to within a factor of ten"
        case verdicts.NoiseUnknown():
            return "the predictions respond to it, but no values are left over to judge the noise by"
        case verdicts.EquallyGoodFits(lowest=lowest, highest=highest):
            return f"equally good fits range from {lowest:.3g} to {highest:.3g}"
        case verdicts.NoResponse():
            return "no prediction responds to it"
        case verdicts.Compensated():
            return "other parameters can make up exactly for a change in it"
        case verdicts.LargeStandardError(times_value=times):
            return f"its standard error is {times:.2g} times its value"
        case verdicts.OnBound(bound=bound):
            return f"the best fit lies on its bound, {bound:g}"
        case verdicts.KeepsFalling(grows=grows, company=company, is_stopped_by_bound=is_stopped):
            together = f", together with {listing(company)}" if company else ""
            stopped = "; only its bound stops it" if is_stopped else ""
            return f"the loss keeps falling as it {'grows' if grows else 'shrinks'}{together}{stopped}"
        case verdicts.ProfileIsOpen(side=side):
            return f"its profile is open {'on both sides' if side == 'both' else side}"
        case verdicts.ProfileCloses(lower=lower, upper=upper):
            return f"its profile closes, between {lower:.3g} and {upper:.3g}"
    return None


def _warning(statement: Statement) -> str | None:
    match statement:
        case warnings.EstimatorRemark(remark=remark):
            return remark.sentence
        case warnings.ModelRaised(fits=fits, message=message):
            return f"{count_of(fits, 'fit')} ended in {message}"
        case warnings.NoneConverged(commonest=status):
            return f"No start converged. The commonest ending was {status.label}: {status.advice}."
        case warnings.ReachedOnce(starts=starts):
            only = "Only one start was fitted" if starts == 1 else "The best minimum was reached only once"
            return f"{only}, so a better one may exist. Raise sweep.starts."
        case warnings.NotAnalysed():
            return (
                "No analysis of this case is stored, and making one would run its Python model. "
                "Running the sweep stores it."
            )
        case warnings.EquallyGoodMinima(others=others):
            rivals = count_of(others, "other")
            return f"The data cannot tell the best minimum from {rivals}; its limits hold only near itself."
        case warnings.LowerButUnconverged(start=start, loss=loss, status=status):
            return f"Start {start} got to a lower loss, {loss:.6g}, but ended as {status.label}: {status.advice}."
        case warnings.ParametersRunOff(names=names):
            subject = (
                f"parameters {listing(names)} run off together" if len(names) > 1 else f"parameter {names[0]} runs off"
            )
            return f"The {subject}: the loss keeps falling towards a limit, and no finite values are best."
        case warnings.ProfileFoundBetter(loss=loss, estimates=estimates):
            values = ", ".join(f"{name} = {value:.6g}" for name, value in estimates.items())
            return (
                f"A profile found a better optimum than any start: loss {loss:.6g} at {values}. The limits here "
                "belong to the worse one. Add that point to sweep.starts, or raise their count, and run again."
            )
    return None


def _conclusion(statement: Statement) -> str | None:
    match statement:
        case Answer(question=question, significant=significant, p_value=p_value, is_upper_bound=is_upper_bound):
            return f"{claim(question, significant)} ({chance(p_value, is_upper_bound)})."
        case HeldOutError(values=values, held_out=held_out, fitted=fitted):
            return (
                f"The {values} held-out values are missed by {held_out:.3g} (root mean square), "
                f"and the fitted ones by {fitted:.3g}."
            )
        case NoRanking():
            return "The models cannot be ranked, because not all of them have information criteria."
        case Preference(best=best, second=second, criterion=criterion, gap=gap):
            name = {"aic": "AIC", "aicc": "AICc"}[criterion]
            if gap < 2:
                return f"The data hardly tell {best} from {second}: their {name} differs by only {gap:.2g}."
            favour = "strongly favour" if gap > 10 else "favour"
            return f"The data {favour} {best}: its {name} is {gap:.3g} below that of {second}."
    return None
