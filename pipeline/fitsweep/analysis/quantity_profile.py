"""The profile of one quantity around one minimum: the test of its linear limits, and else the walk to its own."""

import functools
import math

import numpy as np

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.profile_walk import QUICK, Course, Pace, Side, Walk
from fitsweep.analysis.profiler import KnownPoints, Profiler, Proposal
from fitsweep.analysis.quantities import Visit
from fitsweep.arrays import Vector
from fitsweep.findings.profiles import Ending

# The profile agrees with a linear limit when it crosses within this share of the half-width from it.
AGREEMENT = 0.05
# A side is open this many times beyond the estimate and all the starts. Further out, models lose their digits.
FARTHEST = 1e4
SIGNS = (-1, 1)


class QuantityProfile:
    """The minimum is the best, unless `around` is another. The thresholds are always those of the best."""

    def __init__(
        self,
        profiler: Profiler,
        proposal: Proposal,
        known: KnownPoints,
        around: Linearisation | None = None,
        pace: Pace = QUICK,
    ) -> None:
        self._profiler, self._proposal, self._known, self._pace = profiler, proposal, known, pace
        self.quantity, self.linear = proposal.quantity, around or profiler.best
        self.value, self._gradient = self.quantity.evaluate(around.values) if around else self._at_best()
        at = float(self.quantity.coordinates(self.linear.point[None])[0])
        self.centre = Visit(at, self.linear.point, self.linear.loss, True)
        self.thresholds = [profiler.best.loss + max(rise, profiler.least_rise) for rise in proposal.rises]
        self.sides: list[Side] = []
        self._known_coordinates = np.zeros(0)
        self._shared: dict[Walk, int] = {}

    def _at_best(self) -> tuple[float, Vector]:
        return self._proposal.value, self._proposal.gradient

    @property
    def visited(self) -> list[Visit]:
        return [self.centre, *self._walks[0].visited, *self._walks[1].visited]

    @functools.cached_property
    def half_width(self) -> float:
        """How far linear theory puts the threshold from this minimum, in the user's units."""
        proposal, linear, gradient = self._proposal, self.linear, np.nan_to_num(self._gradient)[None]
        rise = self.thresholds[0] - linear.loss
        if linear is self._profiler.best and rise <= proposal.rises[0] * (1 + 1e-6):
            return proposal.quantile * (proposal.spread if math.isnan(proposal.error) else proposal.error)
        return math.sqrt(max(self._squares(rise), 0.0) * linear.whole.variances(gradient)[0])

    def _squares(self, rise: float) -> float:
        """The change of the weighted predictions, as a sum of squares, that raises the loss by about this much."""
        statistics = self.linear.statistics
        return 2 * rise / statistics.hessian_factor if statistics.is_smooth else rise**2

    def confirms_linear_limits(self) -> bool:
        """Whether the loss crosses its threshold close to each. If so, those points are the `sides`."""
        quantity, rises = self.quantity, self._proposal.rises
        if math.isnan(self._proposal.error) or rises[0] != rises[1]:
            return False
        for sign in SIGNS:
            farthest = quantity.coordinate_of(self.value + sign * (1 + AGREEMENT) * self.half_width)
            if not quantity.limits[0] < farthest < quantity.limits[1] or farthest == self.centre.at:
                return False
        sides = []
        for sign, walk in zip(SIGNS, self._walks):
            visit = walk.visit(quantity.coordinate_of(self.value + sign * self.half_width))
            if not visit.converged or not self._crosses_nearby(sign, walk, visit):
                return False
            sides.append(Side(Ending.CLOSED, visit))
        self.sides = sides
        self._share_points()
        return True

    def _crosses_nearby(self, sign: int, walk: Walk, visit: Visit) -> bool:
        height, share = walk.height(visit), abs(self.quantity.value_at(visit.at) - self.value) / self.half_width
        if abs(height - share) < 0.2 * AGREEMENT and abs(share - 1) < 0.2 * AGREEMENT:
            return True
        if not abs(height - 1) < 2 * AGREEMENT:
            return False
        share = 1 - AGREEMENT if height > 1 else 1 + AGREEMENT
        other = walk.visit(self.quantity.coordinate_of(self.value + sign * share * self.half_width))
        return other.converged and (walk.height(other) < 1) == (height > 1)

    def walk(self) -> None:
        """Find both `sides`."""
        for sign, walk in zip(SIGNS, self._walks):
            self._skip_ahead(sign, walk, self._course(sign).first_step)
        self.sides = [walk.finish() for walk in self._walks]
        for walk, side in zip(self._walks, self.sides):
            if self._pace is not QUICK and side.is_closed:
                walk.fill_gaps(side.end)
        self._share_points()

    def is_contradicted(self) -> bool:
        """Whether a known point beyond a limit is clearly below the threshold."""
        return any(self._known_beyond(sign, self._margin(sign)) is not None for sign in SIGNS)

    def walk_on(self) -> None:
        """Past the known points that contradict a limit."""
        for index, (sign, walk) in enumerate(zip(SIGNS, self._walks)):
            self._skip_ahead(sign, walk, self._margin(sign))
            self.sides[index] = walk.finish()
        self._share_points()

    def _margin(self, sign: int) -> float:
        side = self.sides[sign > 0]
        if side.ending in (Ending.OPEN, Ending.BOUND):
            return math.inf
        return (1 + AGREEMENT) * abs(side.end.at - self.centre.at)

    def _skip_ahead(self, sign: int, walk: Walk, distance: float) -> None:
        if self._pace is QUICK and (row := self._known_beyond(sign, distance)) is not None:
            known = self._known
            walk.continue_from(float(self._known_coordinates[row]), known.points[row], float(known.losses[row]))

    def _known_beyond(self, sign: int, distance: float) -> int | None:
        known = self._known
        if len(unseen := known.points[len(self._known_coordinates) :]):
            self._known_coordinates = np.append(self._known_coordinates, self.quantity.coordinates(unseen))
        distances = sign * (self._known_coordinates - self.centre.at)
        ceiling = self.centre.loss + 0.99 * (self.thresholds[sign > 0] - self.centre.loss)
        distances = np.where((known.losses < ceiling) & np.isfinite(distances), distances, -np.inf)
        row = int(np.argmax(distances))
        return row if distances[row] > distance else None

    def _share_points(self) -> None:
        for walk in self._walks:
            self._known.add(walk.visited[self._shared.get(walk, 0) :])
            self._shared[walk] = len(walk.visited)

    @functools.cached_property
    def _walks(self) -> list[Walk]:
        profiler = self._profiler
        return [
            Walk(self.quantity, self._course(sign), sign, profiler.space.is_log, profiler.budget, self._pace)
            for sign in SIGNS
        ]

    def _course(self, sign: int) -> Course:
        return self._common_course._replace(threshold=self.thresholds[sign > 0])

    @functools.cached_property
    def _common_course(self) -> Course:
        quantity, linear, at = self.quantity, self.linear, self.centre.at
        per_value = 1 / self.value if quantity.is_log else 1.0
        gradient = np.nan_to_num(self._gradient) * per_value
        direction = linear.whole.valley(gradient) / np.where(linear.problem.space.is_log, linear.values, 1.0)
        starts = quantity.coordinates(self._profiler.starts[:64])
        known = np.append(starts[np.isfinite(starts)], at)
        proposed = self.half_width * per_value
        # As if the other parameters were known. With a vanishing derivative, that says nothing.
        effects = np.linalg.norm(linear.design, axis=0)
        alone = math.sqrt(self._squares(self.thresholds[0] - linear.loss)) * _norm(gradient / effects, gradient != 0)
        extent = 1.0 if quantity.is_log else float(np.ptp(known)) or abs(at) or 1.0
        extent = min(extent, quantity.limits[1] - quantity.limits[0])
        first_step = min(proposed, 100 * alone, extent) if proposed > 0 and alone > 0 else 0.1 * extent
        if math.isinf(proposed):
            first_step = min(3 * alone, 0.02 * extent) or 0.02 * extent
        if quantity.is_log:
            margin = math.log(FARTHEST)
        else:
            margin = max(FARTHEST * max(extent, abs(at)), 3 * proposed if proposed < math.inf else 0.0)
        return Course(
            centre=self.centre,
            threshold=self.thresholds[0],
            first_step=min(1.0, 2 * self._pace.stride) * first_step,
            direction=direction,
            reach=(known.min() - margin, known.max() + margin),
            all_but_zero=np.abs(known[known != 0]).min(initial=extent) / FARTHEST**1.5,
        )


def _norm(vector: Vector, is_used: np.ndarray) -> float:
    return float(np.linalg.norm(vector[is_used]))
