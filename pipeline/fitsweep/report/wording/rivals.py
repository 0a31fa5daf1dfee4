"""The ranking of rival models, as a sentence."""

from fitsweep.findings.base import Statement
from fitsweep.findings.rivals import NoRanking, Preference


def word_rivals(statement: Statement) -> str | None:
    match statement:
        case NoRanking():
            return "The models cannot be ranked, because not all of them have information criteria."
        case Preference(best=best, second=second, criterion=criterion, gap=gap):
            name = {"aic": "AIC", "aicc": "AICc"}[criterion]
            if gap < 2:
                return f"The data hardly tell {best} from {second}: their {name} differs by only {gap:.2g}."
            favour = "strongly favour" if gap > 10 else "favour"
            return f"The data {favour} {best}: its {name} is {gap:.3g} below that of {second}."
    return None
