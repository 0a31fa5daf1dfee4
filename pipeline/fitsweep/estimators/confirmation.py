"""Confirms that a fit which a method calls converged is a minimum.

Most methods stop when they cease to move, which they also do on a plateau, on a saddle, or jammed against a bound. So
`trust_region` is started from their result. It only judges: the point reported is always the method's own.
"""

import math

import numpy as np

from fitsweep.arrays import Mask, Vector
from fitsweep.estimators.base import Search
from fitsweep.estimators.trust_region import TrustRegion
from fitsweep.minimisation.lengths import data_variation
from fitsweep.minimisation.monitor import new_monitor
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.status import OK, Status

# A fall is clear if it is this share of what a change of one standard error makes: a tenth of that change.
CLEAR_FALL = 0.01
# Where data have no noise every fall is clear, so the predictions must also move by this share of the data's variation.
CLEAR_MOVE = 1e-6
MOST_ITERATIONS = 20


class ConfirmedSearch(Search[FitProblem]):
    """`share` of the loss, plus `amount`, is what the method's own stops are meant to leave ungained."""

    def __init__(self, search: Search, problem: FitProblem, share: float = 0.0, amount: float = 0.0) -> None:
        super().__init__(problem, search.monitor)
        self._search, self._share, self._amount = search, share, amount
        self.evaluated_problems += [other for other in search.evaluated_problems if other is not problem]
        least_share = 0.1 * CLEAR_FALL / len(problem.setup.observations)
        tolerance = math.sqrt(least_share) if problem.is_smooth else least_share
        judge = TrustRegion(name="trust_region", tolerance=tolerance, coarse_rtol=0)
        self._judge = judge.search(problem, new_monitor(len(problem.space), MOST_ITERATIONS, 0))

    def run(self, start: Vector, random: np.random.SeedSequence | None) -> int:
        status = self._search.run(start, random)
        self.remark = self._search.remark
        if status != Status.CONVERGED:
            return status
        judged = self._judge.monitor
        judged.begin(self.monitor.deadline)
        verdict = self._judge.run(self.monitor.point.copy(), None)
        if self._is_clearly_lower(judged.point, judged.loss):
            return Status.STALLED
        return verdict if verdict in (Status.PLATEAU, Status.TIME_LIMIT) else status

    def undetermined(self) -> Mask | None:
        return self._search.undetermined()

    def _is_clearly_lower(self, point: Vector, loss: float) -> bool:
        problem, ended = self.problem, self.monitor
        unit = problem.objective.statistics.unit(loss, len(problem.setup.observations) - len(problem.space))
        clear = CLEAR_FALL * unit + self._share * abs(loss) + self._amount
        if not loss < ended.loss - clear or problem.evaluate(ended.point) != OK:
            return False
        # Both ends are evaluated alike, since an integration with derivatives takes other steps than one without.
        evaluation = problem.evaluation
        clear += 10 * evaluation.loss_error
        before, residuals = evaluation.loss, evaluation.residuals.copy()
        least_move = CLEAR_MOVE * np.linalg.norm(data_variation(problem))
        return problem.loss(point) < before - clear and bool(
            np.linalg.norm(evaluation.residuals - residuals) > least_move
        )
