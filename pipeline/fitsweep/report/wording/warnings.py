"""What a reader of a case should heed, as sentences."""

from fitsweep.errors import listing
from fitsweep.findings import warnings
from fitsweep.findings.base import Statement
from fitsweep.text import count_of


def word_warning(statement: Statement) -> str | None:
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
