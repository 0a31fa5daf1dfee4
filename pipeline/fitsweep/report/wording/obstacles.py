"""Why something is unavailable, as a clause."""

from fitsweep.findings import obstacles
from fitsweep.findings.base import Statement
from fitsweep.findings.obstacles import Cause

_CAUSES = {
    Cause.ERRORS_NOT_NORMAL: "the test assumes normal errors, which this objective does not",
    Cause.EXACT_FIT: "the model fits exactly",
    Cause.EXACT_RESPONSE: "the model can pass through every value of a response, whose noise is then unknown",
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


def word_obstacle(statement: Statement) -> str | None:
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
