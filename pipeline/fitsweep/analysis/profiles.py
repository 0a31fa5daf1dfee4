"""Profile likelihood: how far one parameter can move, with the others refitted, before the loss reaches a threshold."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fitsweep.analysis.case_fits import CaseFits
from fitsweep.analysis.findings import best_fit
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.records import Record, plain, unavailable
from fitsweep.analysis.refit import Refit, Refitter, loss_unit
from fitsweep.arrays import Vector
from fitsweep.study.fit_study import FitStudy

# Steps aim to climb this share of the way to the threshold, measured in the square root of the rise.
STRIDE = 0.2
MOST_STEPS = 150
# A side with no bound is open once the parameter has grown or shrunk by this factor.
FARTHEST = 1e6


def threshold(linear: Linearisation, level: float) -> float | str:
    """The loss at the limits, or why there is none."""
    objective, chi_square = linear.problem.objective, special.chdtri(1, 1 - level)
    dof = len(linear.observed) - linear.whole.rank
    if objective.is_likelihood or (linear.knows_scale and objective.norm == 2):
        return linear.loss + chi_square / (2 if objective.is_likelihood else 1)
    if objective.norm == math.inf:
        return "the chebyshev loss stands for no likelihood"
    if dof <= 0 or linear.is_exact:
        return "the model fits exactly, which leaves nothing to estimate the noise from"
    if objective.norm == 1:
        return linear.loss * math.exp(chi_square / (2 * dof))
    return linear.loss * (1 + special.fdtri(1, dof, level) / dof)


def profile_parameter(study: FitStudy, fits: CaseFits, name: str, level: float) -> Record:
    case, linear = best_fit(study, fits)
    ceiling = threshold(linear, level)
    if isinstance(ceiling, str):
        return unavailable(ceiling)
    with np.errstate(all="ignore"):
        walker = _Walker(linear, case.problem.space.names.index(name), ceiling)
        sides = [walker.walk(sign) for sign in (-1, 1)]
        return plain({"threshold": ceiling, "sides": sides, **walker.curve(), "better": walker.better_optimum()})


class _Side(NamedTuple):
    inside: Refit
    outside: Refit


class _Walker:
    def __init__(self, linear: Linearisation, place: int, ceiling: float) -> None:
        self._linear, self._place, self._ceiling, self._space = linear, place, ceiling, linear.problem.space
        self._refitter = Refitter(linear.problem, max_iterations=500)
        self._visited = [Refit(linear.point, linear.loss, True)]
        self._is_log = bool(self._space.is_log[place])
        error = float(linear.spreads(np.eye(len(linear.values))[[place]])[0])
        self._size = 1.0 if self._is_log else abs(linear.values[place]) or (error if math.isfinite(error) else 1.0)
        error = error / linear.values[place] if self._is_log else error
        self._first_step = min(0.4 * error, 0.2 * self._size) if error > 0 else 0.01 * self._size
        self._reach = (
            math.log(FARTHEST) if self._is_log else FARTHEST * max(self._size, error if math.isfinite(error) else 0)
        )

    def walk(self, sign: int) -> Record:
        """`kind` is closed; shaped_by_bound, if another parameter's bound is what closes it; open; bound; or failed."""
        place, bound = self._place, self._space.limits[sign > 0][self._place]
        here, before, step = self._visited[0], None, self._first_step
        for _ in range(MOST_STEPS):
            room, gone = abs(bound - here.point[place]), abs(here.point[place] - self._linear.point[place])
            # A bound of zero only keeps a parameter positive, and the model is often singular there.
            if room == 0 or (bound == 0 and not self._is_log and room < self._size / FARTHEST):
                value = float(self._space.to_values(self._space.limits[sign > 0])[place])
                return {"limit": None, "kind": "bound" if abs(value) > 1e-149 else "open", "bound": value}
            if gone >= self._reach and (math.isinf(bound) or (self._is_log and abs(bound) > 300)):
                return {"limit": None, "kind": "open"}
            step = min(step, 0.75 * room if bound == 0 and not self._is_log else room)
            target = bound if step == room else here.point[place] + sign * step
            ahead = self._refit(target, here, before)
            climb = self._height(ahead) - self._height(here)
            if climb > 3 * STRIDE and step > 1e-9 * max(gone, self._first_step):
                step /= 4
                continue
            if ahead.loss >= self._ceiling:
                return self._close(_Side(here, ahead))
            self._visited.append(ahead)
            before, here, step = here, ahead, step * min(STRIDE / max(abs(climb), 1e-9), 3.0)
        return {"limit": None, "kind": "failed"}

    def curve(self) -> Record:
        visited = sorted(self._visited, key=lambda refit: refit.point[self._place])
        return {"values": [self._value(refit) for refit in visited], "losses": [refit.loss for refit in visited]}

    def better_optimum(self) -> Record | None:
        linear, lowest = self._linear, min(self._visited, key=lambda refit: refit.loss)
        if lowest.loss >= linear.loss - 0.01 * loss_unit(linear.problem, linear.loss) - 10 * linear.loss_noise:
            return None
        freed = self._refitter.refit(lowest.point)
        return {"loss": freed.loss, "estimates": dict(zip(self._space.names, self._space.to_values(freed.point)))}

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

    def _close(self, side: _Side) -> dict[str, Any]:
        """Regula falsi on the height, with every third step a bisection."""
        place, (inside, outside) = self._place, side
        found = outside
        for attempt in range(60):
            if abs(self._height(found) - 1) < 1e-8:
                break
            low, high = self._height(inside), self._height(outside)
            share = 0.5 if attempt % 3 == 2 or math.isinf(high) else (1 - low) / (high - low)
            found = self._refit(
                inside.point[place] + share * (outside.point[place] - inside.point[place]), inside, outside
            )
            inside, outside = (found, outside) if found.loss < self._ceiling else (inside, found)
        # A jump through the threshold is the refit failing or losing its valley, and not a limit.
        if abs(self._height(found) - 1) > 1e-3 or not found.converged:
            return {"limit": None, "kind": "failed", "beyond": self._value(inside)}
        self._visited.append(found)
        on_bound = [
            name
            for other, name in enumerate(self._space.names)
            if other != place and self._linear.on_bounds(found.point)[other]
        ]
        return {
            "limit": self._value(found),
            "kind": "shaped_by_bound" if on_bound else "closed",
            "others_on_bound": on_bound,
        }
