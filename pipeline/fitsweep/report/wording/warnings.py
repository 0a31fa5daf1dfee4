"""What a reader of a case should heed, as sentences."""

from fitsweep.errors import listing
from fitsweep.findings import warnings
from fitsweep.findings.base import Statement
from fitsweep.report.formats import joined, number, two_figures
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
        case warnings.EquallyGoodMinima(others=others, unreached=unreached, disagree_on=names):
            missed = f" ({unreached:,} that no start reached, but a symmetry showed)" if unreached else ""
            outcome = f"they disagree on {joined(names)}" if names else "the limits take them all in"
            return f"The data cannot tell the best minimum from {count_of(others, 'other')}{missed}; {outcome}."
        case warnings.Relabelling():
            return _relabelling(statement)
        case warnings.UnlikeResponses(noisiest=noisiest, quietest=quietest, ratio=ratio, is_allowed_for=is_allowed_for):
            effect = (
                "so the limits and verdicts use a variance for each response, though the fit weights them alike"
                if is_allowed_for
                else f"but the limits pool them, and are too narrow for what {noisiest} determines"
            )
            return (
                f"The noise of {noisiest} is {two_figures(ratio)} times that of {quietest}, "
                f"{effect}. Set `objective: likelihood` to weight each by its own noise."
            )
        case warnings.Hopeless():
            return f"{_hopeless(statement)}, so there are no verdicts. {word_warning(statement.cause)}"
        case warnings.LateFirstMeasurement(independent=independent, first=first):
            return (
                f"The model is integrated from {independent} 0, but the measurements begin at {first:.15g}, which is a "
                "likely cause of a poor fit. Set model.start to `first`, or to 0 if the initial values belong there."
            )
        case warnings.FarOrigin(predictor=predictor, shift=shift, span=span, is_time=is_time):
            shifted = f"`({predictor} {'-' if shift > 0 else '+'} {abs(shift):.15g})`"
            setting = ", or set `data.time: {origin: first}`" if is_time else ""
            return (
                f"The origin of {predictor} is far from its values, which span only {number(span, 3)}, and that "
                f"hampers the search. Shift it: write {shifted} for {predictor} in the model{setting}."
            )
        case warnings.HeldByBounds(names=names):
            return f"The likely cause is the bounds, since the fit has {joined(names)} on one. Widen them."
        case warnings.NoStartNearby(linear_from_zero=names):
            scale = f" For {joined(names)}, a lower bound above 0 spreads the starts over decades." if names else ""
            return (
                "Probably no start was near plausible values, or the model and the data differ in their units. "
                f"Compare them with `fitsweep simulate`, and give a better guess or bounds.{scale}"
            )
        case warnings.LossNotVerified(loss=loss, rtol=rtol):
            return (
                f"These fits hold integration error: at rtol {rtol:.1g} the best one has the loss {loss:.6g}. "
                "Run the sweep again with --overwrite, and without `verify: false`, to have every fit verified."
            )
        case warnings.IntegrationUntrusted(rtol=rtol, uncertainty=uncertainty, failure=failure):
            if failure:
                why = f"a tolerance tighter than rtol {rtol:.1g} fails as {failure.label}: {failure.advice}"
            else:
                why = (
                    f"the loss still moves by {number(uncertainty, 2)} at rtol {rtol:.1g}, as it does for a chaotic or "
                    "unstable solution; fit shorter spans of time"
                )
            return f"The integration cannot be trusted here, because {why}."
        case warnings.LowerButUnconverged(start=start, loss=loss, status=status):
            return f"Start {start} got to a lower loss, {loss:.6g}, but ended as {status.label}: {status.advice}."
        case warnings.ParametersRunOff(names=names):
            subject = (
                f"parameters {listing(names)} run off together" if len(names) > 1 else f"parameter {names[0]} runs off"
            )
            return f"The {subject}: the loss keeps falling towards a limit, and no finite values are best."
        case warnings.ProfileFoundBetter(loss=loss, estimates=estimates):
            values = ", ".join(f"{name} = {value:.12g}" for name, value in estimates.items())
            return (
                f"A profile found a better optimum than any start: loss {loss:.6g} at {values}. The limits here "
                "belong to the worse one. Add that point to sweep.starts, or raise their count, and run again."
            )
    return None


def _hopeless(statement: warnings.Hopeless) -> str:
    match statement.how:
        case "worse_than_mean":
            times = two_figures(statement.times or 1.0)
            return f"The fit is hopeless: it is worse than the data's mean, with {times} times the sum of squares"
        case "plateau":
            return "The fit is hopeless: it lies on a plateau, where the predictions hardly respond to the parameters"
        case "search":
            return "The search is hopeless as the model is written: almost every start ends in a minimum of its own"


def _relabelling(statement: warnings.Relabelling) -> str:
    changes = [f"{joined(group)} swap" for group in statement.swapped]
    if turned := statement.turned:
        changes.append(f"{joined(turned)} change{'s' if len(turned) == 1 else ''} sign")
    following = f", with {joined(statement.following)} following" if statement.following else ""
    constraints = ", ".join(f'"{constraint}"' for constraint in statement.constraints)
    return (
        f"They are only a relabelling, in which {'; '.join(changes)}{following}. To pick the one shown, add "
        f"`constraints: [{constraints}]`."
    )
