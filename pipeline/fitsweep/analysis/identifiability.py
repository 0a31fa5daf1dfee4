"""A verdict on each parameter. Every test is on relative changes, so units change none of them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.refit import Refitter
from fitsweep.analysis.runaways import MOST_PROBED, Probe, Runaway
from fitsweep.arrays import Mask, Matrix, Vector
from fitsweep.findings import verdicts as reasons
from fitsweep.findings.base import Statement
from fitsweep.findings.verdicts import Judgement, Verdict

# Identified: the 95% limits are within this share of the estimate. Unidentified: the standard error exceeds it.
IDENTIFIED_WITHIN, UNIDENTIFIED_BEYOND = 0.5, 1.0
# How many times larger other parameters may make a standard error before its parameter counts as confounded.
CONFOUNDED = 30.0


@dataclass(frozen=True)
class Identifiability:
    judgements: list[Judgement]
    running: dict[int, Runaway]
    equally_good: Matrix  # values, from the fits and the probes

    def having(self, *verdicts: Verdict) -> Mask:
        return np.array([judgement.verdict in verdicts for judgement in self.judgements], dtype=bool)


def assess_identifiability(linear: Linearisation, refitter: Refitter, members: Matrix) -> Identifiability:
    """`members` are the values of the fits in the best minimum."""
    count, size, names = len(linear.values), np.abs(linear.values), linear.problem.space.names
    errors, scatter = linear.spreads(np.eye(count)), np.ptp(members, axis=0)
    relative = np.where(errors == 0, 0.0, errors / size)
    is_scattered = (scatter > IDENTIFIED_WITHIN * size) & ~(scatter <= errors) & ~linear.at_bound
    # In an exact fit, a zero and its scatter are both rounding, and their ratio means nothing.
    is_zero = (
        linear.is_exact & np.isfinite(errors) & ((size + scatter) * linear.whole.norms <= 100 * math.sqrt(linear.floor))
    )
    is_zero &= size <= 1e-6 * linear.problem.setup.typical
    relative[is_zero], is_scattered[is_zero] = 0.0, False
    is_loose = (relative > UNIDENTIFIED_BEYOND) | is_scattered
    is_near_zero = np.zeros(count, dtype=bool)
    for place in np.flatnonzero(is_loose & ~is_scattered).tolist():
        is_near_zero[place] = _is_near_zero(linear, place, errors)
    probe = Probe(linear, refitter)
    probed = np.flatnonzero(is_loose & ~is_near_zero & (size > 0)).tolist()[:MOST_PROBED]
    running = probe.runaways(probed)

    def judgement_of(place: int) -> Judgement:
        is_on_bound, share = bool(linear.at_bound[place]), _quantile_95(linear) * relative[place]
        if runaway := running.get(place):
            company = tuple(names[other] for other in runaway.company)
            falling = reasons.KeepsFalling(grows=runaway.grows, company=company, is_stopped_by_bound=is_on_bound)
            return Judgement(Verdict.RUNAWAY, falling)
        if is_on_bound and place not in probe.flat:
            return Judgement(Verdict.AT_BOUND, reasons.OnBound(bound=linear.values[place]))
        if is_zero[place] and linear.dof > 0:
            return Judgement(Verdict.IDENTIFIED, reasons.ExactZero())
        if is_near_zero[place]:
            return Judgement(Verdict.WEAK, reasons.NearZero(half_width=_quantile_95(linear) * errors[place]))
        if place in probed and math.isfinite(relative[place]) and probe.is_confined(place):
            return Judgement(Verdict.WEAK, reasons.ConfinedByRefits())
        if is_loose[place]:
            return Judgement(Verdict.UNIDENTIFIED, _why_unidentified(linear, place, relative[place], members[:, place]))
        if math.isnan(share):
            return Judgement(Verdict.WEAK, reasons.NoiseUnknown())
        verdict = Verdict.IDENTIFIED if share <= IDENTIFIED_WITHIN else Verdict.WEAK
        return Judgement(verdict, reasons.RelativePrecision(share=share))

    judgements = list(map(judgement_of, range(count)))
    return Identifiability(judgements, running, np.vstack([members[:1000], *probe.equally_good]))


def _quantile_95(linear: Linearisation) -> float:
    """Standard errors in a 95% limit. Verdicts keep to that level whatever the statistics use."""
    return 1.96 if linear.knows_scale or linear.dof <= 0 else float(special.stdtrit(linear.dof, 0.975))


def _why_unidentified(linear: Linearisation, place: int, relative: float, fitted: Vector) -> Statement:
    if np.ptp(fitted) > IDENTIFIED_WITHIN * abs(linear.values[place]):
        return reasons.EquallyGoodFits(lowest=fitted.min(), highest=fitted.max())
    if not linear.design[:, place].any():
        return reasons.NoResponse()
    if math.isinf(relative):
        return reasons.Compensated()
    return reasons.LargeStandardError(times_value=relative)


def _is_near_zero(linear: Linearisation, place: int, errors: Vector) -> bool:
    """A large relative error is innocent if the loss really is the parabola that it was computed from."""
    problem = linear.problem
    unconfounded = math.sqrt(linear.variance) / linear.whole.norms[place]
    if not errors[place] <= CONFOUNDED * unconfounded or linear.at_bound[place]:
        return False
    shift = linear.whole.inverse[place] * linear.variance / errors[place]
    expected = linear.design[: len(linear.observed)] @ shift
    for sign in (-1, 1):
        values = linear.values + sign * shift
        if (problem.space.is_log & (values <= 0)).any():
            return False
        actual = problem.transformed(problem.simulator.predict(values).values)
        change = linear.precisions * (actual - problem.transformed(linear.predictions))
        if not np.linalg.norm(change - sign * expected) < 0.5 * np.linalg.norm(expected):
            return False
    return True
