"""The reason for a verdict, as a clause."""

from fitsweep.errors import listing
from fitsweep.findings import verdicts
from fitsweep.findings.base import Statement
from fitsweep.report.formats import percent


def word_reason(statement: Statement) -> str | None:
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
