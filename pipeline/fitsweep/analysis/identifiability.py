"""A verdict on each parameter. Every test is on relative changes, so units change none of them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.records import Verdict
from fitsweep.analysis.refit import Refitter
from fitsweep.analysis.runaways import MOST_PROBED, Probe, Runaway
from fitsweep.arrays import Matrix, Vector
from fitsweep.errors import listing

# Identified: the 95% limits are within this share of the estimate. Unidentified: the standard error exceeds it.
IDENTIFIED_WITHIN, UNIDENTIFIED_BEYOND = 0.5, 1.0
# How many times larger other parameters may make a standard error before its parameter counts as confounded.
CONFOUNDED = 30.0


@dataclass(frozen=True)
class Identifiability:
    verdicts: list[Verdict]
    running: dict[int, Runaway]
    equally_good: Matrix  # values, from the fits and the probes


def judge(linear: Linearisation, refitter: Refitter, members: Matrix) -> Identifiability:
    """`members` are the values of the fits in the best minimum."""
    count, size = len(linear.values), np.abs(linear.values)
    errors = linear.spreads(np.eye(count))
    relative = np.where(errors == 0, 0.0, errors / size)
    spread = np.ptp(members, axis=0)
    is_scattered = (spread > IDENTIFIED_WITHIN * size) & ~(spread <= errors) & ~linear.at_bound
    # In an exact fit, a zero and its spread are both rounding, and their ratio means nothing.
    is_zero = linear.is_exact & np.isfinite(errors) & ((size + spread) * linear.whole.norms <= 100 * linear.resolution)
    is_zero &= size <= 1e-6 * linear.problem.setup.typical
    relative[is_zero], is_scattered[is_zero] = 0.0, False
    is_loose = (relative > UNIDENTIFIED_BEYOND) | is_scattered
    near_zero = np.array(
        [
            is_loose[place] and not is_scattered[place] and _is_near_zero(linear, place, errors)
            for place in range(count)
        ],
        bool,
    )
    probe = Probe(linear, refitter)
    probed = np.flatnonzero(is_loose & ~near_zero & (size > 0)).tolist()[:MOST_PROBED]
    running = probe.runaways(probed)
    names, verdicts = linear.problem.space.names, []
    for place in range(count):
        width = _reach(linear) * relative[place]
        if place in running:
            others = [names[other] for other in running[place].company]
            company = f", together with {listing(others)}" if others else ""
            bound = "; only its bound stops it" if linear.at_bound[place] else ""
            verdict = (
                "runaway",
                f"the loss keeps falling as it {'grows' if running[place].grows else 'shrinks'}{company}{bound}",
            )
        elif linear.at_bound[place] and place not in probe.flat:
            verdict = "at_bound", f"the best fit lies on its bound, {linear.values[place]:g}"
        elif is_zero[place] and linear.dof > 0:
            verdict = "identified", "the fit is exact, and it is zero to within rounding"
        elif near_zero[place]:
            verdict = (
                "weak",
                f"it cannot be told from zero, though it is known to about ±{_reach(linear) * errors[place]:.2g}",
            )
        elif is_loose[place] and place in probed and math.isfinite(relative[place]) and probe.is_confined(place):
            verdict = "weak", "refits confine it to within a factor of ten"
        elif is_loose[place]:
            verdict = "unidentified", _why_unidentified(linear, place, relative[place], members[:, place])
        elif math.isnan(width):
            verdict = "weak", "the predictions respond to it, but no values are left over to judge the noise by"
        else:
            verdict = (
                "identified" if width <= IDENTIFIED_WITHIN else "weak",
                f"the data fix it to about ±{percent(width)}",
            )
        verdicts.append(Verdict(*verdict))
    return Identifiability(verdicts, running, np.vstack([members[:1000], *probe.equally_good]))


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def _reach(linear: Linearisation) -> float:
    """Standard errors in a 95% limit. Verdicts keep to that level whatever the statistics use."""
    return 1.96 if linear.knows_scale or linear.dof <= 0 else float(special.stdtrit(linear.dof, 0.975))


def _why_unidentified(linear: Linearisation, place: int, relative: float, fitted: Vector) -> str:
    if np.ptp(fitted) > IDENTIFIED_WITHIN * abs(linear.values[place]):
        return f"equally good fits range from {fitted.min():.3g} to {fitted.max():.3g}"
    if not linear.design[:, place].any():
        return "no prediction responds to it"
    if math.isinf(relative):
        return "other parameters can make up exactly for a change in it"
    return f"its standard error is {relative:.2g} times its value"


def _is_near_zero(linear: Linearisation, place: int, errors: Vector) -> bool:
    """A large relative error is innocent if the loss really is the parabola that it was computed from."""
    space = linear.problem.space
    if (
        not errors[place] <= CONFOUNDED * math.sqrt(linear.variance) / linear.whole.norms[place]
        or linear.at_bound[place]
    ):
        return False
    shift = linear.whole.inverse[place] * linear.variance / errors[place]
    expected = linear.design[: len(linear.observed)] @ shift
    for sign in (-1, 1):
        values = linear.values + sign * shift
        if (space.is_log & (values <= 0)).any():
            return False
        actual = linear.problem.transformed(linear.problem.simulator.predict(values).values)
        change = linear.precisions * (actual - linear.problem.transformed(linear.predictions))
        if not np.linalg.norm(change - sign * expected) < 0.5 * np.linalg.norm(expected):
            return False
    return True
