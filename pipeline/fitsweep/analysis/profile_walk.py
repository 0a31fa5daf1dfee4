"""Follows one side of a profile, until the loss crosses its threshold or the quantity runs out.

Steps are chosen by the height: 0 at the minimum and 1 at the threshold, and linear in the quantity where the model is.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.quantities import Move, Quantity, Visit
from fitsweep.analysis.refit import Budget
from fitsweep.arrays import Mask, Vector
from fitsweep.findings.profiles import Ending

MOST_STEPS = 150
LARGEST_GROWTH = 5.0
# Beyond this height, a point is too far out to interpolate from.
FAR_OUT = 8.0
# A bracket is searched in logarithms when its ends are this many times apart.
DECADES_APART = 16.0
# A bracket that has shrunk to this share of the way holds a jump.
JUMP = 1e-6
POINTS_OF_A_CURVE = 8


class OutOfBudget(Exception):
    pass


class Pace(NamedTuple):
    stride: float  # the height that a step aims to climb
    tolerance: float  # of the height at a limit


QUICK, FOR_A_CURVE = Pace(stride=1.0, tolerance=5e-4), Pace(stride=0.2, tolerance=1e-8)


class Course(NamedTuple):
    """Where a walk sets out from, and what linear theory expects."""

    centre: Visit
    threshold: float
    first_step: float
    direction: Vector  # how the point moves with the quantity's coordinate
    reach: tuple[float, float]  # beyond these coordinates, a side counts as open
    all_but_zero: float  # a coordinate this near to a bound of zero has got there


class Side(NamedTuple):
    """`end` is at the limit, or else as far as the walk got below the threshold."""

    ending: Ending
    end: Visit

    @property
    def is_closed(self) -> bool:
        return self.ending == Ending.CLOSED


class Walk:
    """Down from the centre for a sign of -1, and up for 1. `visited` holds the points at or below the threshold."""

    def __init__(self, quantity: Quantity, course: Course, sign: int, is_log: Mask, budget: Budget, pace: Pace) -> None:
        self._quantity, self._course, self._sign, self._is_log = quantity, course, sign, is_log
        self._budget, self._pace = budget, pace
        self._bound = quantity.limits[sign > 0]
        self.visited: list[Visit] = []
        self._inside = course.centre
        self._before: Visit | None = None
        self._latest = self._previous = course.centre
        self._outside: Visit | None = None
        self._leap = 0.0  # the length of the step by which `_outside` was reached
        self._step = course.first_step
        self._bisects = False

    def height(self, visit: Visit) -> float:
        centre = self._course.centre.loss
        return math.sqrt(max(visit.loss - centre, 0.0) / (self._course.threshold - centre))

    def visit(self, target: float) -> Visit:
        """Refit with the quantity at the target, and take note of the result."""
        visit = self._refit(target)
        self._previous, self._latest = self._latest, visit
        if visit.loss < self._course.threshold:
            self._advance(visit)
        else:
            is_ahead = self._distance(visit.at) > self._distance(self._inside.at)
            self._outside = visit if is_ahead else visit._replace(at=target)
            self._leap = abs(self._outside.at - self._inside.at)
        return visit

    def continue_from(self, at: float, point: Vector, loss: float) -> None:
        """A point below the threshold, however it was found, shows that the limit lies beyond it."""
        self._outside, self._before = None, None
        self._inside = self._latest = self._previous = Visit(at, point, loss, True)
        self._step = max(self._course.first_step, 0.1 * self._distance(at))
        self.visit(at)

    def finish(self) -> Side:
        for _ in range(MOST_STEPS):
            if side := self._ending():
                return side
            reached = self._distance(self._inside.at)
            target = self._next_target()
            visit = self.visit(target)
            # Only a function of the parameters can fall short, where its own range ends.
            is_stuck = self._distance(visit.at) - reached < 1e-3 * (self._distance(target) - reached)
            if is_stuck and visit.loss < self._course.threshold:
                return Side(Ending.BOUND if visit.converged else Ending.FAILED, self._inside)
        return Side(Ending.FAILED, self._inside)

    def fill_gaps(self, end: Visit) -> None:
        """Long steps may have passed over a well, and make a poor curve."""
        visits = sorted([self._course.centre, *self.visited], key=lambda visit: self._distance(visit.at))
        widest = self._distance(end.at) / POINTS_OF_A_CURVE
        rise = self._course.threshold - self._course.centre.loss
        for near, far in itertools.pairwise(visits):
            count = math.ceil(abs(far.at - near.at) / widest) if widest else 0
            for share in np.linspace(0, 1, count + 1)[1:-1]:
                move = Move(near.at + share * (far.at - near.at), widest, rise)
                visit = self._quantity.refit(near.point + share * (far.point - near.point), move)
                if visit.converged and visit.loss < self._course.threshold:
                    self.visited.append(visit)

    def _distance(self, at: float) -> float:
        return self._sign * (at - self._course.centre.at)

    def _advance(self, visit: Visit) -> None:
        self.visited.append(visit)
        step = self._distance(visit.at) - self._distance(self._inside.at)
        if step <= 0:
            if visit.loss < self._inside.loss and visit.at == self._inside.at:
                self._inside = visit
            return
        height = self.height(visit)
        climb, wanted = height - self.height(self._inside), min(self._pace.stride, 1 - height)
        self._before, self._inside = self._inside, visit
        self._step = step * (min(wanted / climb, LARGEST_GROWTH) if climb > 0 else LARGEST_GROWTH)
        if self._outside and self._distance(visit.at) >= self._distance(self._outside.at):
            self._outside = None

    def _ending(self) -> Side | None:
        inside, outside, latest, course = self._inside, self._outside, self._latest, self._course
        # A crossing is believed only from nearby, since a long step may lose the valley.
        if abs(self.height(latest) - 1) < self._pace.tolerance and self.height(inside) > 0.5 and latest.converged:
            return self._closed(latest)
        if self._bound == 0 and not self._quantity.is_log and abs(inside.at) <= course.all_but_zero:
            return Side(Ending.BOUND, inside)
        if outside is None:
            if self._distance(inside.at) >= self._distance(self._bound):
                return Side(Ending.BOUND, inside)
            is_far = self._distance(inside.at) >= self._distance(course.reach[self._sign > 0])
            return Side(Ending.OPEN, inside) if is_far else None
        if abs(outside.at - inside.at) > self._finest_step() or self._leap > 4 * self._finest_step():
            return None
        if outside.converged and math.isfinite(outside.loss):
            return self._closed(inside)
        return Side(Ending.FAILED, inside)

    def _closed(self, end: Visit) -> Side:
        if not any(visit is end for visit in self.visited):
            self.visited.append(end)
        return Side(Ending.CLOSED, end)

    def _finest_step(self) -> float:
        at = self._inside.at
        way = self._distance(at) or self._course.first_step
        if at and not self._quantity.is_log:
            way = min(way, abs(at))
        return max(min(JUMP, 10 * self._pace.tolerance) * way, 4 * math.ulp(at))

    def _next_target(self) -> float:
        inside, outside = self._inside, self._outside
        if outside is None:
            target = inside.at + self._sign * max(self._step, 4 * math.ulp(inside.at))
            return target if self._distance(target) < self._distance(self._bound) else self._bound
        gap, height = abs(outside.at - inside.at), self.height(inside)
        if (
            gap < self._leap / 4
            and (height < 0.9 or gap <= self._finest_step())
            and not self._is_at_zero_bound(outside)
        ):
            # The rise may have come from the length of the step alone.
            return outside.at
        misses = [abs(self.height(visit) - 1) for visit in (self._previous, self._latest)]
        self._bisects = not self._bisects and not misses[1] < 0.5 * misses[0]
        is_long_way = self.height(outside) - height > 3 * self._pace.stride
        if self._bisects or (misses[1] < self._pace.tolerance) or self.height(outside) > FAR_OUT:
            return self._middle(inside.at, outside.at)
        aim = min(height + self._pace.stride, 1.0) if is_long_way else 1.0
        for first, second in ((self._previous, self._latest), (inside, outside)):
            climb = self.height(second) - self.height(first)
            if climb and math.isfinite(climb):
                target = first.at + (aim - self.height(first)) / climb * (second.at - first.at)
                if 1e-3 * gap * self._pace.tolerance < self._sign * (target - inside.at) < gap:
                    return target
        return self._middle(inside.at, outside.at)

    def _is_at_zero_bound(self, visit: Visit) -> bool:
        """There the model is often singular, however near the last point is."""
        return visit.at == self._bound == 0 and not self._quantity.is_log

    def _middle(self, near: float, far: float) -> float:
        """A parameter that has run off to a huge value has its limit many decades nearer to zero."""
        if self._quantity.is_log or not near:
            return (near + far) / 2
        ratio = far / near
        if -1 / DECADES_APART < ratio <= 0:
            return near / DECADES_APART
        if 0 < ratio < 1 / DECADES_APART:
            return near * math.sqrt(ratio)
        return (near + far) / 2

    def _refit(self, target: float) -> Visit:
        """From where the valley seems to lead; and from the last point too, before a rise is believed."""
        if self._budget.is_spent:
            raise OutOfBudget
        inside, course = self._inside, self._course
        step = max(abs(target - inside.at), 1e-2 * min(course.first_step, self._distance(inside.at)))
        move = Move(target, step, course.threshold - course.centre.loss)
        visit = self._quantity.refit(self._predicted(target), move)
        is_expected = self.height(visit) < min(self.height(inside) + 2 * self._pace.stride, 1.1)
        if len(inside.point) == 1 or (visit.converged and is_expected):
            return visit
        other = self._quantity.refit(inside.point, move)
        return other if other.loss < visit.loss else visit

    def _predicted(self, target: float) -> Vector:
        """On the line through two known points; in logarithms where signs allow, since valleys are often power laws."""
        near, other = self._inside, self._before
        if self._outside and self._outside.converged and self.height(self._outside) < 1.5:
            other = self._outside
        if other is None or other.at == near.at:
            is_centre = near is self._course.centre
            return near.point + self._course.direction * (target - near.at) if is_centre else near.point
        share = (target - near.at) / (near.at - other.at)
        straight = near.point + share * (near.point - other.point)
        if not self._quantity.is_log and min(target * near.at, other.at * near.at) > 0:
            share = math.log(target / near.at) / (math.log(near.at / other.at) or math.inf)
        is_geometric = ~self._is_log & (near.point * other.point > 0)
        logs = np.log(np.abs(near.point / other.point), where=is_geometric, out=np.zeros(len(straight)))
        in_logs = np.where(self._is_log, near.point + share * (near.point - other.point), straight)
        curved = np.where(is_geometric, near.point * np.exp(np.clip(share * logs, -50, 50)), in_logs)
        return self._likelier(straight, curved)

    def _likelier(self, straight: Vector, curved: Vector) -> Vector:
        """Whichever kind of line would have foreseen the last point of the walk better."""
        if len(self.visited) < 2:
            return curved
        first, second, third = [self._course.centre, *self.visited][-3:]
        if second.at == first.at or third.at == second.at:
            return curved
        foreseen = second.point + (third.at - second.at) / (second.at - first.at) * (second.point - first.point)
        return np.where(np.abs(foreseen - third.point) <= 1e-3 * np.abs(third.point - second.point), straight, curved)
