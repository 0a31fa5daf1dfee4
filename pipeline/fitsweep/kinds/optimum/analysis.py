"""Finds the distinct optima of a goal, and describes the best."""

import math
from collections.abc import Mapping

import numpy as np

from fitsweep.analysis.base import Analysis
from fitsweep.analysis.case_fits import CaseFits
from fitsweep.analysis.case_selection import case_at
from fitsweep.analysis.constraints import describe_constraints
from fitsweep.analysis.guesses import guessed_values, require_simulated
from fitsweep.analysis.minima import MOST_BARRIER_TESTS, Basin, Resolution, Yardstick, find_basins
from fitsweep.analysis.refit import Budget, Refitter
from fitsweep.arrays import Matrix, Vector
from fitsweep.estimators.registry import DEFAULT_UNDER_CONSTRAINTS
from fitsweep.findings.case import CaseFindings, Constraint
from fitsweep.kinds.optimum.findings import OptimumFindings, OptimumSimulation
from fitsweep.kinds.optimum.study import GoalCase, OptimumStudy
from fitsweep.minimisation.lengths import step_scale

# A goal has no noise to measure differences by, so this share of it stands in for a standard error's worth.
GOAL_UNIT = 1e-3
# The tests for barriers may take this many, divided by the number of parameters.
EVALUATIONS = 300_000


class OptimumAnalysis(Analysis[OptimumStudy, GoalCase]):
    findings_type = OptimumFindings

    def case_of(self, fits: CaseFits) -> GoalCase:
        return self.study.case(fits.index)

    def find_basins(self, case: GoalCase, values: Matrix, losses: Vector) -> list[Basin]:
        problem, points = case.problem, case.problem.space.to_point(values)
        # A goal that is met exactly is zero only to within the tolerance of its search.
        scale = step_scale(problem, points[0])
        nearby = abs(problem.loss(points[0] + 0.1 * scale))
        problem.evaluate(points[0])
        error = (1e-10 * nearby if math.isfinite(nearby) else 0.0) + 10 * problem.loss_error
        refitter = Refitter(
            problem, problem.copy(), DEFAULT_UNDER_CONSTRAINTS, budget=Budget(EVALUATIONS / max(len(scale), 1))
        )
        yardstick = Yardstick(GOAL_UNIT * scale, lambda: np.full(len(scale), np.inf))
        resolution = Resolution(lambda loss: GOAL_UNIT * abs(loss), error, lambda point: yardstick)
        return find_basins(refitter, points, losses, resolution, MOST_BARRIER_TESTS // 20)

    def describe(self, findings: CaseFindings, case: GoalCase, values: Vector) -> CaseFindings:
        return findings.updated(quantities=case.problem.quantities(values), constraints=_constraints(case, values))

    def simulate_guess(self, where: Mapping[str, object]) -> OptimumSimulation:
        study = self.study
        case = study.case(case_at(study.plan, where))
        space = case.problem.space
        values = guessed_values(case.bound_model.space, study.guesses[""], study.starts.draw(0)[0], space)
        require_simulated(case.problem.evaluate(space.to_point(values)))
        return self._simulation(case, values)

    def simulate_best(self, fits: CaseFits) -> OptimumSimulation:
        return self._simulation(self.case_of(fits), fits.estimate[fits.ranking[0]])

    def _simulation(self, case: GoalCase, values: Vector) -> OptimumSimulation:
        return OptimumSimulation(
            coords=case.coords,
            parameters=self.estimates(case, values),
            loss=case.problem.loss(case.problem.space.to_point(values)),
            quantities=case.problem.quantities(values),
            constraints=_constraints(case, values),
        )


def _constraints(case: GoalCase, values: Vector) -> tuple[Constraint, ...]:
    return describe_constraints(case.problem, case.problem.constraints, case.bound_model, values)
