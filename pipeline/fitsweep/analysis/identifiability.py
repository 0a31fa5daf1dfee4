"""A verdict on each quantity, from its limits and the shape of its profile.

Only where zero has a meaning, on a log scale or for a coefficient, is anything compared with the estimate's own size.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from fitsweep.analysis.information import Information
from fitsweep.analysis.limits import Branch, Interval
from fitsweep.analysis.profile_shape import Shape
from fitsweep.analysis.profiler import Profiler
from fitsweep.arrays import Vector
from fitsweep.findings import verdicts as reasons
from fitsweep.findings.case import LimitsMethod
from fitsweep.findings.profiles import Ending
from fitsweep.findings.verdicts import Judgement, Looseness, Verdict

# Closed limits are still loose beyond any of these: the factor from the estimate on a log scale, the ratio of the two
# half-widths, and the share of the range between the bounds.
LARGEST_FACTOR, MOST_LOPSIDED, LARGEST_SHARE_OF_RANGE = 2.0, 3.0, 0.5
# Or if the move to a limit would by itself change the predictions by this share of the measurements' variation, and
# other parameters make the limit this many times wider.
LARGEST_EFFECT, CONFOUNDED = 0.5, 3.0
# Even then, a coefficient is determined if its limits lie within this share of its value.
SMALL_SHARE_OF_VALUE = 0.25
# The priors fix a quantity whose standard error would be this many times larger without them.
PRIOR_GAIN = 3.0


class Judge:
    def __init__(self, profiler: Profiler) -> None:
        self._profiler, self._best, self._names = profiler, profiler.best, profiler.space.names

    def judge(self, interval: Interval) -> Judgement:
        """Any verdict but `runaway`, which takes all the parameters together."""
        if not interval.proposal.can_be_checked:
            if math.isinf(interval.proposal.spread):
                return self._unseen(interval)
            return Judgement(Verdict.WEAK, reasons.NoiseUnknown())
        verdict, reason = self._from_shape(interval, interval.shape) if interval.shape else self._proposed(interval)
        if len(interval.branches) > 1:
            values = [branch.value for branch in interval.branches]
            verdict, reason = Verdict.AMBIGUOUS, reasons.SeveralValues(values=values)
        if interval.method == LimitsMethod.UNCHECKED:
            reason = reasons.Unchecked(proposal=reason)
        return Judgement(verdict, reason)

    def _proposed(self, interval: Interval) -> Judgement:
        if math.isinf(interval.proposal.spread):
            return self._unseen(interval)
        branch = interval.branches[0]
        return self._from_sides(interval, (math.isfinite(branch.lower), math.isfinite(branch.upper)), (), False)

    def _from_shape(self, interval: Interval, shape: Shape) -> Judgement:
        if shape.is_valley:
            return Judgement(Verdict.UNIDENTIFIED, reasons.Compensated())
        sides, branch = (shape.lower, shape.upper), interval.branches[0]
        is_closed = (
            shape.lower.is_closed_by_data and math.isfinite(branch.lower),
            shape.upper.is_closed_by_data and math.isfinite(branch.upper),
        )
        if not any(is_closed) and not shape.has_derivative and shape.is_level:
            return Judgement(Verdict.UNIDENTIFIED, reasons.NoResponse())
        if all(is_closed) and shape.is_singular:
            cause = Looseness.SINGULAR if shape.has_derivative else Looseness.BETWEEN_JUMPS
            return Judgement(Verdict.WEAK, reasons.Loose(cause=cause))
        rests_on = tuple(dict.fromkeys(self._names[place] for side in sides for place in side.rests_on))
        return self._from_sides(interval, is_closed, rests_on, any(side.side.ending == Ending.FAILED for side in sides))

    def _from_sides(
        self, interval: Interval, is_closed: tuple[bool, bool], rests_on: tuple[str, ...], has_failed: bool
    ) -> Judgement:
        place, branch = interval.proposal.quantity.place, interval.branches[0]
        shape = interval.shape
        is_level = shape is not None and shape.lower.is_lowest_at_end and shape.upper.is_lowest_at_end
        if place is not None and self._best.at_bound[place] and not is_level:
            return Judgement(Verdict.AT_BOUND, reasons.OnBound(bound=branch.value, is_open=not any(is_closed)))
        if not any(is_closed):
            return Judgement(Verdict.UNIDENTIFIED, reasons.OpenProfile(rests_on=rests_on, has_failed=has_failed))
        if priors := self._priors_that_fix(interval):
            return Judgement(Verdict.WEAK, reasons.FixedByPriors(priors=priors))
        if not all(is_closed):
            reason = reasons.OneSided(
                side="lower" if is_closed[0] else "upper", rests_on=rests_on, has_failed=has_failed
            )
            return Judgement(Verdict.WEAK, reason)
        if self._best.is_exact and not self._best.knows_scale:
            return Judgement(Verdict.IDENTIFIED, reasons.ExactFit())
        if cause := self._looseness(interval, branch):
            return Judgement(Verdict.WEAK, reasons.Loose(cause=cause))
        is_log = interval.proposal.quantity.is_log
        unit = branch.value if is_log else 1.0
        below, above = (branch.value - branch.lower) / unit, (branch.upper - branch.value) / unit
        return Judgement(Verdict.IDENTIFIED, reasons.Confined(below=below, above=above, is_relative=is_log))

    def _unseen(self, interval: Interval) -> Judgement:
        responds = self._best.design[:, interval.proposal.gradient != 0].any()
        return Judgement(Verdict.UNIDENTIFIED, reasons.Compensated() if responds else reasons.NoResponse())

    def _looseness(self, interval: Interval, branch: Branch) -> Looseness | None:
        quantity, (value, lower, upper) = interval.proposal.quantity, branch
        if quantity.is_log:
            return Looseness.FACTOR if lower < value / LARGEST_FACTOR or upper > LARGEST_FACTOR * value else None
        near, far = sorted((value - lower, upper - value))
        # A constraint that binds, or a loss with corners, makes limits lopsided however narrow they are.
        if far > MOST_LOPSIDED * near and not self._best.obstacle:
            return Looseness.LOPSIDED
        if upper - lower > LARGEST_SHARE_OF_RANGE * (quantity.limits[1] - quantity.limits[0]):
            return Looseness.MUCH_OF_RANGE
        if (place := quantity.place) is None or not self._is_traded_off(place, far, interval.proposal.quantile):
            return None
        return None if far < SMALL_SHARE_OF_VALUE * abs(value) and self._is_coefficient(place) else Looseness.TRADED_OFF

    def _is_coefficient(self, place: int) -> bool:
        """Whether its zero has a meaning: it multiplies a term, and does not shift with the responses' origin."""
        best = self._best
        without = best.problem.simulator.predict(np.where(np.arange(len(best.values)) == place, 0.0, best.values))
        term = best.values[place] * best.sensitivities[:, place]
        if not np.abs(best.predictions - term - without.values).max() <= 1e-4 * np.abs(term).max():
            return False
        return bool(abs(self._shifts_with_origin[place] - 1) > 1e-3)

    @functools.cached_property
    def _shifts_with_origin(self) -> Vector:
        """How far each parameter would move if 1 were added to every measurement."""
        sensitivities = self._best.sensitivities
        norms = np.linalg.norm(sensitivities, axis=0).clip(min=1e-300)
        return np.linalg.lstsq(sensitivities / norms, np.ones(len(sensitivities)))[0] / norms

    def _is_traded_off(self, place: int, half_width: float, quantile: float) -> bool:
        best = self._best
        slopes = best.problem.objective.transform_slopes(best.observed, best.predictions) * best.sensitivities[:, place]
        effect = half_width * float(np.linalg.norm(best.centred(slopes)))
        noise = math.sqrt(np.nanmean(best.row_variances[: len(slopes)]))
        return effect > LARGEST_EFFECT * self._profiler.variation and effect > CONFOUNDED * quantile * noise

    def _priors_that_fix(self, interval: Interval) -> tuple[str, ...]:
        best, proposal, branch = self._best, interval.proposal, interval.branches[0]
        if not best.prior_count:
            return ()
        gradient = proposal.gradient[None]
        # At a singular point the data confine it far better than their information says.
        is_narrower = branch.upper - branch.lower < proposal.quantile * proposal.spread
        if (
            is_narrower
            or self._without_priors.variances(gradient)[0] < PRIOR_GAIN**2 * best.whole.variances(gradient)[0]
        ):
            return ()
        rows = best.design[-best.prior_count :]
        influence = np.abs(rows @ best.whole.inverse @ proposal.gradient)
        return tuple(self._names[np.argmax(np.abs(row))] for row in rows[influence >= 0.2 * influence.max()])

    @functools.cached_property
    def _without_priors(self) -> Information:
        return Information(self._best.design[: -self._best.prior_count], self._best.tolerance)


def with_limits_to_suit(branches: Sequence[Branch], verdict: Verdict, shape: Shape | None) -> list[Branch]:
    """What is undetermined keeps only the limits that the data themselves set."""
    own, *others = branches
    if verdict == Verdict.UNIDENTIFIED:
        own = Branch(own.value, -math.inf, math.inf)
    elif verdict == Verdict.RUNAWAY and shape:
        lower = own.lower if shape.lower.is_closed_by_data else -math.inf
        own = Branch(own.value, lower, own.upper if shape.upper.is_closed_by_data else math.inf)
    return [own, *others]
