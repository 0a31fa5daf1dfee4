"""The reason for a verdict, as a clause. A doubtful one goes on to say what to do. "±" always stands for the limits."""

from fitsweep.errors import listing
from fitsweep.findings import verdicts
from fitsweep.findings.base import Statement
from fitsweep.findings.verdicts import Looseness
from fitsweep.report.formats import distinctly, percent, share, two_figures

_MEASURE_MORE = "`fitsweep design` proposes what to measure"
_LOOSENESS = {
    Looseness.FACTOR: f"a limit is over a factor of two away; {_MEASURE_MORE}",
    Looseness.LOPSIDED: f"one limit is over three times as far as the other; {_MEASURE_MORE}",
    Looseness.MUCH_OF_RANGE: f"its limits span most of its bounds; {_MEASURE_MORE}",
    Looseness.TRADED_OFF: f"other parameters make up for much of a change in it; fix one, or {_MEASURE_MORE}",
    Looseness.SINGULAR: "other parameters make up for a change in it, though only within these limits; fix one of them",
    Looseness.BETWEEN_JUMPS: "the loss is level between its limits, and jumps there; measure more densely there",
}


def word_reason(statement: Statement) -> str | None:
    match statement:
        case verdicts.Confined(below=below, above=above, is_relative=is_relative):
            lower, upper = (percent(reach) if is_relative else two_figures(reach) for reach in (below, above))
            return f"the data fix it to {f'±{upper}' if lower == upper else f'within -{lower} and +{upper}'}"
        case verdicts.ExactFit():
            return "the fit is exact, and fixes it to within numerical error"
        case verdicts.Loose(cause=cause):
            return _LOOSENESS[cause]
        case verdicts.OneSided(side=side, rests_on=rests_on, has_failed=has_failed):
            article = "an" if side == "upper" else "a"
            return f"the data give only {article} {side} limit{_other_side(rests_on, has_failed)}; {_MEASURE_MORE}"
        case verdicts.OpenProfile(rests_on=rests_on, has_failed=has_failed):
            return f"the data give it no limit{_other_side(rests_on, has_failed)}; fix it, or {_MEASURE_MORE}"
        case verdicts.FixedByPriors(priors=priors):
            whose = f"the prior{'s' if len(priors) > 1 else ''} of {listing(priors)}"
            return f"its limits come from {whose}, not from the data; {_MEASURE_MORE}"
        case verdicts.SeveralValues(values=values):
            listed = listing(distinctly(values, 3), 4)
            return f"these values fit equally well: {listed}; pick one with bounds or a constraint"
        case verdicts.NoiseUnknown():
            return "the predictions respond to it, but nothing measures the noise; add values, or give their deviations"
        case verdicts.NoResponse():
            return "no prediction responds to it; fix it, or measure something that does"
        case verdicts.Compensated():
            return "other parameters make up exactly for a change in it; fix one of them, or measure something else"
        case verdicts.OnBound(bound=bound, is_open=is_open):
            unlimited = ", and the data give it no limit" if is_open else ""
            return f"the best fit lies on its bound, {bound:.15g}{unlimited}; widen the bound unless it is physical"
        case verdicts.KeepsFalling(grows=grows, company=company, is_stopped_by_bound=is_stopped):
            together = f", together with {listing(company)}" if company else ""
            stopped = ", and only its bound stops it" if is_stopped else ""
            falling = f"the loss keeps falling as it {'grows' if grows else 'shrinks'}{together}{stopped}"
            return f"{falling}; fit the simpler model that this leads to"
        case verdicts.Unchecked(proposal=proposal):
            claim = (word_reason(proposal) or "").partition(";")[0]
            return f"by linear theory alone, {claim}; `fitsweep profile` checks that"
        case verdicts.ProfileIsOpen(side=side, level=level):
            return f"its {share(level)} profile is open {'on both sides' if side == 'both' else side}; {_MEASURE_MORE}"
    return None


def _other_side(rests_on: tuple[str, ...], has_failed: bool) -> str:
    if rests_on:
        return f", and the bounds of {listing(rests_on)} do the rest"
    return ", as far as refits could follow it" if has_failed else ""
