"""A verdict on each parameter. Every test is on relative changes, so units change none of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.records import Verdict
from fitsweep.analysis.refit import Refitter, loss_unit
from fitsweep.arrays import Matrix, Vector
from fitsweep.errors import listing

# Identified: the 95% limits are within this share of the estimate. Unidentified: the standard error exceeds it.
IDENTIFIED_WITHIN, UNIDENTIFIED_BEYOND = 0.5, 1.0
# How many times larger other parameters may make a standard error before its parameter counts as confounded.
CONFOUNDED = 30.0
MOST_PROBED = 12
_DECADES = (0.5, 1, 2, 4, 8, 16, 32, 64, 128)


@dataclass(frozen=True)
class Identifiability:
    verdicts: list[Verdict]
    running: dict[int, int]  # for each runaway, +1 if its magnitude grows and -1 if it shrinks
    equally_good: Matrix  # values, from the fits and the probes


def judge(at: Linearisation, refitter: Refitter, members: Matrix) -> Identifiability:
    """`members` are the values of the fits in the best minimum."""
    count, size = len(at.values), np.abs(at.values)
    errors = at.spreads(np.eye(count))
    relative = np.where(errors == 0, 0.0, errors / size)
    spread = np.ptp(members, axis=0)
    is_scattered = (spread > IDENTIFIED_WITHIN * size) & ~(spread <= errors) & ~at.at_bound
    is_loose = (relative > UNIDENTIFIED_BEYOND) | is_scattered
    near_zero = np.array(
        [is_loose[place] and not is_scattered[place] and _is_near_zero(at, place, errors) for place in range(count)],
        bool,
    )
    probe = _Probe(at, refitter)
    running = probe.runaways(np.flatnonzero(is_loose & ~near_zero & (size > 0)))
    names, verdicts = at.problem.space.names, []
    for place in range(count):
        width = _reach(at) * relative[place]
        if place in running:
            others = [names[other] for other in running if other != place]
            company = f", together with {listing(others)}" if others else ""
            bound = "; only its bound stops it" if at.at_bound[place] else ""
            verdict = (
                "runaway",
                f"the loss keeps falling as it {'grows' if running[place] > 0 else 'shrinks'}{company}{bound}",
            )
        elif at.at_bound[place] and place not in probe.flat:
            verdict = "at_bound", f"the best fit lies on its bound, {at.values[place]:g}"
        elif near_zero[place]:
            verdict = (
                "weak",
                f"it cannot be told from zero, though it is known to about ±{_reach(at) * errors[place]:.2g}",
            )
        elif is_loose[place]:
            verdict = "unidentified", _why_unidentified(at, place, relative[place], members[:, place])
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


def _reach(at: Linearisation) -> float:
    """Standard errors in a 95% limit. Verdicts keep to that level whatever the statistics use."""
    return 1.96 if at.knows_scale or at.dof <= 0 else float(special.stdtrit(at.dof, 0.975))


def _why_unidentified(at: Linearisation, place: int, relative: float, fitted: Vector) -> str:
    if np.ptp(fitted) > IDENTIFIED_WITHIN * abs(at.values[place]):
        return f"equally good fits range from {fitted.min():.3g} to {fitted.max():.3g}"
    if not at.design[:, place].any():
        return "no prediction responds to it"
    if math.isinf(relative):
        return "other parameters can make up exactly for a change in it"
    return f"its standard error is {relative:.2g} times its value"


def _is_near_zero(at: Linearisation, place: int, errors: Vector) -> bool:
    """A large relative error is innocent if the loss really is the parabola that it was computed from."""
    space = at.problem.space
    if not errors[place] <= CONFOUNDED * math.sqrt(at.variance) / at.whole.norms[place] or at.at_bound[place]:
        return False
    shift = at.whole.inverse[place] * at.variance / errors[place]
    expected = at.design @ shift
    for sign in (-1, 1):
        values = at.values + sign * shift
        if (space.is_log & (values <= 0)).any():
            return False
        actual = at.problem.objective.transformed(at.problem.simulator.predict(values).values)
        change = at.precisions * (actual - at.problem.objective.transformed(at.predictions))
        if not np.linalg.norm(change - sign * expected) <= 0.5 * np.linalg.norm(expected):
            return False
    return True


class _Probe:
    """Holds a parameter at ever larger and smaller multiples of its estimate, and refits the others."""

    def __init__(self, at: Linearisation, refitter: Refitter) -> None:
        self._at, self._refitter, self._space = at, refitter, at.problem.space
        self._unit = loss_unit(at.problem, at.loss)
        self._measurable = 1e-4 * self._unit + 100 * at.loss_noise
        self.equally_good: list[Vector] = []
        self.flat: set[int] = set()

    def runaways(self, loose: np.ndarray) -> dict[int, int]:
        """Those for which the loss rises on one side, and on the other never does."""
        running: dict[int, int] = {}
        for place in loose[:MOST_PROBED].tolist():
            below, above = (self._rises(place, sign) for sign in (-1, 1))
            if below != above:
                running[place] = 1 if below else -1
            elif not below:
                self.flat.add(place)
        # A parameter that shrinks on its own is just heading for zero.
        return (
            running
            if max(running.values(), default=0) > 0 or (len(running) > 1 and self._move_together(running))
            else {}
        )

    def _move_together(self, running: Mapping[int, int]) -> bool:
        places = list(running)
        inflation = self._at.whole.variances(np.eye(len(self._space))[places]) * self._at.whole.norms[places] ** 2
        return bool((inflation > CONFOUNDED**2).all())

    def _rises(self, place: int, sign: int) -> bool:
        at, space = self._at, self._space
        values, trend, before = at.values, self._first_trend(place), 0.0
        for decades in _DECADES:
            ahead = values * 10.0 ** np.clip(sign * (decades - before) * trend, -100, 100)
            ahead[place] = np.clip(at.values[place] * 10.0 ** (sign * decades), space.lower[place], space.upper[place])
            moved = math.log10(abs(ahead[place] / values[place])) if ahead[place] else 0.0
            if abs(moved) < 1e-3 or (sign > 0 and decades > 2 and space.upper[place] == math.inf):
                return False
            ahead = np.where(np.arange(len(ahead)) == place, ahead, values * 10.0 ** np.clip(moved * trend, -100, 100))
            refit = self._refitter.refit(space.to_point(ahead), [place])
            if refit.loss > at.loss + self._measurable:
                alone = np.where(np.arange(len(ahead)) == place, ahead, values)
                refit = min(refit, self._refitter.refit(space.to_point(alone), [place]), key=lambda one: one.loss)
            reached = space.to_values(refit.point)
            if refit.loss <= at.loss + 0.1 * self._unit + self._measurable:
                self.equally_good.append(reached)
            if refit.loss > at.loss + self._measurable:
                return not self._met_other_bound(place, refit.point, trend)
            trend, values, before = (
                np.nan_to_num(np.log10(np.abs(reached / values)) / moved, posinf=0, neginf=0),
                reached,
                decades,
            )
        return False

    def _first_trend(self, place: int) -> Vector:
        """How the others' logarithms follow this one's, to first order."""
        logs = self._at.design * self._at.values
        others = np.arange(logs.shape[1]) != place
        trend = np.ones(logs.shape[1])
        trend[others] = np.linalg.lstsq(logs[:, others], -logs[:, place], rcond=1e-7)[0]
        return np.where(np.abs(trend) < 5, trend, 0.0)

    def _met_other_bound(self, place: int, point: Vector, trend: Vector) -> bool:
        """Then it is that bound which lifts the loss, and not the data."""
        on_bound = self._at.on_bounds(point) & (np.abs(trend) > 0.1)
        on_bound[place] = False
        return bool((on_bound & ~(self._at.at_bound & np.isclose(point, self._at.point))).any())
