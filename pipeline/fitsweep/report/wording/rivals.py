"""The ranking of rival models, as a sentence."""

from fitsweep.findings.base import Statement
from fitsweep.findings.rivals import NoRanking, Preference

_CAVEATS = {
    "alike": "",
    "by_response": ", with each model refitted under a variance for each response, since the responses differ in noise",
    "wrongly_pooled": (
        ", but with one variance for responses that differ in noise, since a model can match one of them exactly;"
        " give their deviations in _sd columns"
    ),
}


def word_rivals(statement: Statement) -> str | None:
    match statement:
        case NoRanking():
            return "The models cannot be ranked, because not all of them have information criteria."
        case Preference(best=best, second=second, criterion=criterion, gap=gap, noise=noise):
            name, caveat = {"aic": "AIC", "aicc": "AICc"}[criterion], _CAVEATS[noise]
            if gap < 2:
                return f"The data hardly tell {best} from {second}: their {name} differs by only {gap:.2g}{caveat}."
            favour = "seem to favour" if noise == "wrongly_pooled" else "strongly favour" if gap > 10 else "favour"
            return f"The data {favour} {best}: its {name} is {gap:.3g} below that of {second}{caveat}."
    return None
