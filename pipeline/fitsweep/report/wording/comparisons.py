"""What is concluded from several cases together, as clauses."""

from fitsweep.findings import sweep
from fitsweep.findings.base import Statement


def word_comparison(statement: Statement) -> str | None:
    match statement:
        case sweep.NotDetermined():
            return "the data do not determine it, so its spread would only show where the search stopped"
        case sweep.RestsOnHopelessFit():
            return "the fit does not describe the data, so nothing can be drawn from it"
        case sweep.SometimesUndetermined(replicates=replicates):
            return f"it is undetermined in {replicates:,} of the replicates, so its spread may be wider than this"
        case sweep.EstimateOnBound():
            return "the estimate is on a bound, where a bootstrap understates the spread"
        case sweep.OpenOnOneSide():
            return "the data set it no limit on one side, so the percentile there, the mean and the sd mean little"
    return None
