"""Profile likelihood: how far one parameter can move, with the others refitted, before the loss reaches a threshold."""

import math
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.case_fits import CaseFits
from fitsweep.analysis.fit_analysis import best_fit
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.refit import Refit, Refitter, loss_unit
from fitsweep.arrays import Vector
from fitsweep.findings.obstacles import Cause, LossIsNoLikelihood, Unavailable, unavailable
from fitsweep.findings.profiles import Ending, Optimum, Profile, ProfileSide
from fitsweep.study.fit_study import FitStudy

# Steps aim to climb this share of the way to the threshold, measured in the square root of the rise.
STRIDE = 0.2
MOST_STEPS = 150
# A side with no bound is open once the parameter has grown or shrunk by this factor.
FARTHEST = 1e6


def profile_parameter(study: FitStudy, fits: CaseFits, name: str, level: float) -> Profile | Unavailable:
    case, linear = best_fit(study, fits)
    statistics = linear.statistics
    if not statistics.has_likelihood:
        return unavailable(LossIsNoLikelihood(objective=case.problem.objective.name))
    has_residuals = len(linear.observed) > linear.whole.rank and not linear.is_exact
    if statistics.needs_residuals(linear.knows_scale) and not has_residuals:
        return unavailable(Cause.EXACT_FIT_HIDES_NOISE)
    with np.errstate(all="ignore"):
        threshold = statistics.threshold(linear.fitted_loss, level)
        walker = _Walker(linear, case.problem.space.names.index(name), threshold)
        sides = walker.walk(-1), walker.walk(1)
        values, losses = walker.curve()
        return Profile(threshold=threshold, sides=sides, values=values, losses=losses, better=walker.better_optimum())


class _Bracket(NamedTuple):
    inside: Refit
    outside: Refit


class _Walker:
    def __init__(self, linear: Linearisation, place: int, ceiling: float) -> None:
        self._linear, self._place, self._ceiling, self._space = linear, place, ceiling, linear.problem.space
        self._refitter = Refitter.of_fit(linear.problem, max_iterations=500)
        self._visited = [Refit(linear.point, linear.loss, True)]
        self._is_log = bool(self._space.is_log[place])
        error = float(linear.spreads(np.eye(len(linear.values))[[place]])[0])
        self._size = 1.0 if self._is_log else abs(linear.values[place]) or (error if math.isfinite(error) else 1.0)
        error = error / linear.values[place] if self._is_log else error
        self._first_step = min(0.4 * error, 0.2 * self._size) if error > 0 else 0.01 * self._size
        self._reach = (
            math.log(FARTHEST) if self._is_log else FARTHEST * max(self._size, error if math.isfinite(error) else 0)
        )

    def walk(self, sign: int) -> ProfileSide:
        """Down from the estimate for a sign of -1, and up for 1."""
        place, bound = self._place, self._space.limits[sign > 0][self._place]
        here, before, step = self._visited[0], None, self._first_step
        for _ in range(MOST_STEPS):
            room, gone = abs(bound - here.point[place]), abs(here.point[place] - self._linear.point[place])
            # A bound of zero only keeps a parameter positive, and the model is often singular there.
            if room == 0 or (bound == 0 and not self._is_log and room < self._size / FARTHEST):
                value = float(self._space.to_values(self._space.limits[sign > 0])[place])
                return ProfileSide(limit=None, kind=Ending.BOUND if abs(value) > 1e-149 else Ending.OPEN, bound=value)
            if gone >= self._reach and (math.isinf(bound) or (self._is_log and abs(bound) > 300)):
                return ProfileSide(limit=None, kind=Ending.OPEN)
            step = min(step, 0.75 * room if bound == 0 and not self._is_log else room)
            target = bound if step == room else here.point[place] + sign * step
            ahead = self._refit(target, here, before)
            climb = self._height(ahead) - self._height(here)
            if climb > 3 * STRIDE and step > 1e-9 * max(gone, self._first_step):
                step /= 4
                continue
            if ahead.loss >= self._ceiling:
                return self._close(_Bracket(here, ahead))
            self._visited.append(ahead)
            before, here, step = here, ahead, step * min(STRIDE / max(abs(climb), 1e-9), 3.0)
        return ProfileSide(limit=None, kind=Ending.FAILED)

    def curve(self) -> tuple[list[float], list[float]]:
        """The values that were visited, in order, and their losses."""
        visited = sorted(self._visited, key=lambda refit: refit.point[self._place])
        return [self._value(refit) for refit in visited], [refit.loss for refit in visited]

    def better_optimum(self) -> Optimum | None:
        linear, lowest = self._linear, min(self._visited, key=lambda refit: refit.loss)
        if lowest.loss >= linear.loss - 0.01 * loss_unit(linear.problem, linear.loss) - 10 * linear.loss_error:
            return None
        freed = self._refitter.refit(lowest.point)
        return Optimum(loss=freed.loss, estimates=dict(zip(self._space.names, self._space.to_values(freed.point))))

    def _value(self, refit: Refit) -> float:
        return float(self._space.to_values(refit.point)[self._place])

    def _height(self, refit: Refit) -> float:
        """0 at the minimum and 1 at the threshold; linear in the parameter where the model is."""
        return math.sqrt(max(refit.loss - self._linear.loss, 0.0) / (self._ceiling - self._linear.loss))

    def _refit(self, target: float, near: Refit, other: Refit | None) -> Refit:
        """From the line through two known points; and from the nearer one too, before a rise is believed."""
        place, starts = self._place, [near.point.copy()]
        if other is not None and math.isfinite(other.loss) and other.point[place] != near.point[place]:
            starts.insert(0, self._extrapolate(near.point, other.point, target))
        refits = []
        for start in starts:
            start[place] = target
            refits.append(self._refitter.refit(start, [place]))
            if (
                refits[-1].converged
                and refits[-1].loss < self._ceiling
                and self._height(refits[-1]) < self._height(near) + 2 * STRIDE
            ):
                break
        return min(refits, key=lambda refit: refit.loss)

    def _extrapolate(self, near: Vector, other: Vector, target: float) -> Vector:
        """In logarithms where signs allow, since valleys are mostly power laws."""
        place, is_log = self._place, self._space.is_log
        geometric = ~is_log & (near * other > 0)
        geometric[place] &= target * near[place] > 0
        aim = near.copy()
        aim[place] = target
        a, b, c = (np.where(geometric, np.log(np.abs(point)), point) for point in (other, near, aim))
        ahead = b + (b - a) * (c[place] - b[place]) / (b[place] - a[place])
        return np.nan_to_num(np.where(geometric, np.sign(near) * np.exp(ahead), ahead), posinf=1e150, neginf=-1e150)

    def _close(self, bracket: _Bracket) -> ProfileSide:
        """Regula falsi on the height, with every third step a bisection."""
        place, (inside, outside) = self._place, bracket
        trial = outside
        for attempt in range(60):
            if abs(self._height(trial) - 1) < 1e-8:
                break
            low, high = self._height(inside), self._height(outside)
            share = 0.5 if attempt % 3 == 2 or math.isinf(high) else (1 - low) / (high - low)
            trial = self._refit(
                inside.point[place] + share * (outside.point[place] - inside.point[place]), inside, outside
            )
            inside, outside = (trial, outside) if trial.loss < self._ceiling else (inside, trial)
        # A jump through the threshold is the refit failing or losing its valley, and not a limit.
        if abs(self._height(trial) - 1) > 1e-3 or not trial.converged:
            return ProfileSide(limit=None, kind=Ending.FAILED, beyond=self._value(inside))
        self._visited.append(trial)
        on_bound = [
            name
            for other, name in enumerate(self._space.names)
            if other != place and self._linear.on_bounds(trial.point)[other]
        ]
        ending = Ending.SHAPED_BY_BOUND if on_bound else Ending.CLOSED
        return ProfileSide(limit=self._value(trial), kind=ending, others_on_bound=tuple(on_bound))
