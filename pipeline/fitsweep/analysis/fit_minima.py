"""The minima of a fit to measurements: told apart by the curvature, without plateaus, and with ties put in order."""

import functools
from collections.abc import Sequence

import numpy as np

from fitsweep.analysis.information import Information
from fitsweep.analysis.minima import MOST_BARRIER_TESTS, STOPS, Basin, Resolution, Yardstick, find_basins
from fitsweep.analysis.refit import Budget, Refitter, loss_unit
from fitsweep.arrays import Matrix, Vector
from fitsweep.objectives.fit_problem import FitProblem

# An evaluation costs more with each parameter, so this many are shared among them.
EVALUATIONS, LEAST_EVALUATIONS = 30_000, 400
REFIT_ITERATIONS = 200
# Two fits are at one point within this many standard errors, as if the other parameters were known; and within this
# share of the range, or on a log scale of the value.
SAME_POINT, SAME_SHARE = 0.3, 1e-3
MOST_TRIED_AS_PLATEAUS, MOST_TIED = 40, 120
# Losses are tied within this share of a loss unit.
TIED = 1e-5


class FitMinima:
    """The points are those of the converged fits, sorted by loss."""

    def __init__(self, problem: FitProblem, refitter: Refitter, points: Matrix, losses: Vector) -> None:
        self._problem, self._points, self._losses = problem, points, losses
        # A stored loss may come from another tolerance than the problem's.
        mismatch = abs(problem.loss(points[0]) - losses[0])
        error = 1e4 * problem.evaluation.floor + 10 * problem.evaluation.loss_error + np.nan_to_num(mismatch, posinf=0)
        self._resolution = Resolution(functools.partial(loss_unit, problem), error, self._yardstick)
        budget = Budget(max(EVALUATIONS // max(len(problem.space), 1), LEAST_EVALUATIONS))
        self._refitter = refitter.limited(budget, REFIT_ITERATIONS)

    def basins(self, guess: Vector) -> list[Basin]:
        """Best first. `guess` is the config's, as a point, with NaN where it gives none."""
        problem = self._problem
        most_tests = (
            MOST_BARRIER_TESTS if problem.is_smooth and not problem.is_constrained else MOST_BARRIER_TESTS // 20
        )
        best, *others = find_basins(self._refitter, self._points, self._losses, self._resolution, most_tests)
        tried, untried = others[:MOST_TRIED_AS_PLATEAUS], others[MOST_TRIED_AS_PLATEAUS:]
        basins = [best, *(basin for basin in tried if not self._is_plateau(basin.members[0])), *untried]
        ceiling = self._losses[0] + TIED * self._resolution.unit(self._losses[0]) + self._resolution.error
        count = min(sum(self._losses[basin.members[0]] <= ceiling for basin in basins), MOST_TIED)
        return [*self._in_order(basins[:count], guess), *basins[count:]]

    def _yardstick(self, point: Vector) -> Yardstick:
        problem, space = self._problem, self._problem.space
        extent = np.where(space.is_log, 1.0, space.upper - space.lower)
        extent = np.where(np.isfinite(extent), extent, np.ptp(self._points, axis=0))
        if problem.evaluate(point):
            return Yardstick(SAME_SHARE * extent, lambda: np.full(len(point), np.inf))
        residuals, jacobian = problem.evaluation.residuals, problem.evaluation.jacobian.T.copy()
        errors = problem.residual_errors
        noise = np.sqrt((residuals @ residuals + 1e4 * errors @ errors) / len(residuals))
        effects = np.linalg.norm(jacobian, axis=0)
        alone = np.divide(noise, effects, out=np.full(len(point), np.inf), where=effects > 0)
        is_unbounded = ~space.is_log & np.isinf(space.upper - space.lower) & np.isfinite(alone)
        same = np.minimum(SAME_POINT * alone, np.where(is_unbounded & (alone < extent), np.inf, SAME_SHARE * extent))

        def spread() -> Vector:
            variances = Information(jacobian, max(1e-12, 10 * problem.accuracy)).variances(np.eye(len(point)))
            return np.where(np.isinf(variances), np.inf, noise * np.sqrt(variances))

        return Yardstick(same, spread)

    def _is_plateau(self, row: int) -> bool:
        """Whether a parameter has no effect at this fit, and the loss only falls as it moves towards the best."""
        problem, here, loss = self._problem, self._points[row], self._losses[row]
        slack, gap = self._resolution.slack(loss), self._points[0] - here
        if loss <= self._losses[0] + 3 * slack or self._refitter.budget.is_spent or problem.evaluate(here):
            return False
        effects = problem.objective.residual_norm(problem.evaluation.jacobian * gap[:, None])
        is_idle = ((effects**2 if problem.is_smooth else effects) < slack) & (np.abs(gap) > self._yardstick(here).same)
        places = np.flatnonzero(is_idle).tolist()
        point = here
        for share in STOPS if places else ():
            refit = self._refitter.refit(np.where(is_idle, here + share * gap, point), places)
            if refit.loss > loss + slack:
                return False
            if refit.loss < loss - 2 * slack:
                return True
            point = refit.point
        return False

    def _in_order(self, tied: Sequence[Basin], guess: Vector) -> list[Basin]:
        """First one that is clearly nearest to the guess; then by the parameters that tell them apart, larger first."""
        if len(tied) == 1:
            return list(tied)
        points = np.array([self._points[basin.members[0]] for basin in tied])
        yardsticks = [self._yardstick(point) for point in points]
        scatter = np.max([np.ptp(self._points[basin.members], axis=0) for basin in tied], axis=0)
        same = np.max([yardstick.same for yardstick in yardsticks], axis=0) + scatter
        spread = np.mean([yardstick.spread() for yardstick in yardsticks], axis=0) + same
        separation = np.nan_to_num(np.ptp(points, axis=0) / spread)
        # The parameters that differ most stay in the same order in similar data, such as subsets and replicates.
        places = np.argsort(separation < 0.5 * separation.max(), kind="stable")
        if not separation.any():
            points, same = np.sign(points), np.zeros(len(same))

        def compare(first: int, second: int) -> int:
            differences = (points[second] - points[first])[places]
            return int(np.sign(next(iter(differences[np.abs(differences) > 3 * same[places]]), 0)))

        order = sorted(range(len(tied)), key=functools.cmp_to_key(compare))
        distances = np.linalg.norm(np.nan_to_num((points - guess) / spread, posinf=0, neginf=0), axis=1)
        nearest, second = np.argsort(distances)[:2].tolist()
        if distances[nearest] < 0.5 * distances[second]:
            order.sort(key=lambda index: index != nearest)
        return [tied[index] for index in order]
