"""The model linearised at an estimate: the source of every standard error."""

import functools
import math

import numpy as np
from scipy import special

from fitsweep.arrays import Mask, Matrix, Vector
from fitsweep.config.schema import StatisticsSettings
from fitsweep.findings.base import Statement
from fitsweep.findings.obstacles import Cause, LossHasCorner, Obstacle, TooFewValues
from fitsweep.minimisation.scaled_problem import step_scale
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.statistics import FittedLoss

# A standard error is withheld when freeing the parameters on bounds would make it this many times larger.
BOUND_ARTEFACT = 10.0


class Information:
    """(AᵀA)⁻¹ by the singular values of A with columns of unit length, so that units do not matter."""

    def __init__(self, design: Matrix, tolerance: float) -> None:
        count, norms = design.shape[1], np.linalg.norm(design, axis=0)
        self.norms = np.where(norms > 1e-150, norms, 1.0)
        padded = np.vstack([design / self.norms, np.zeros((max(count - len(design), 0), count))])
        left, self.singular_values, self._directions = np.linalg.svd(padded, full_matrices=False)
        self._tolerance, self._kept = tolerance, self.singular_values > tolerance
        self.rank = int(self._kept.sum())
        self.basis = left[: len(design), self._kept]

    def variances(self, gradients: Matrix) -> Vector:
        """Of the function with each gradient; infinite where it changes along a direction that the data do not see."""
        along = (gradients / self.norms) @ self._directions.T / np.maximum(self.singular_values, self._tolerance)
        seen, unseen = (along[:, self._kept] ** 2).sum(axis=1), (along[:, ~self._kept] ** 2).sum(axis=1)
        return np.where(unseen > seen, np.inf, seen)

    @functools.cached_property
    def inverse(self) -> Matrix:
        """The pseudo-inverse, whose entries mean something only for parameters of finite variance."""
        root = self._directions[self._kept] / self.singular_values[self._kept, None] / self.norms
        return root.T @ root


class Linearisation:
    """Residuals are measured minus predicted, after any transform. `design` is √W J, in the user's units.

    After a row for each value, `design` has those of any noise formulas and priors.
    """

    def __init__(self, problem: FitProblem, values: Vector, settings: StatisticsSettings) -> None:
        objective, observed, space = problem.objective, problem.setup.observations, problem.space
        self.problem, self.values, self.settings, self.observed = problem, values, settings, observed
        self.statistics = objective.statistics
        self.point = space.to_point(values)
        problem.evaluate(self.point)
        evaluation, simulation = problem.evaluation, problem.simulator.simulation
        self.loss, self.noise, self.loss_error = evaluation.loss, problem.noise_estimates.copy(), evaluation.loss_error
        self.resolution = math.sqrt(evaluation.floor)
        self.is_exact = self.statistics.is_exact(self.loss, evaluation.floor)
        self.gradient = 2 * evaluation.jacobian @ evaluation.residuals / np.where(space.is_log, values, 1.0)
        self.predictions, self.sensitivities = simulation.predictions.copy(), simulation.sensitivities.T.copy()
        self.residuals = problem.transformed(observed.value) - problem.transformed(self.predictions)
        self.precisions = objective.precisions(observed, self.predictions, self.noise) / problem.scales
        self.weighted = self.precisions * self.residuals
        weights = objective.information_weights(observed, self.predictions, self.noise)
        roots = np.sqrt(weights) * objective.transform_slopes(observed, self.predictions) / problem.scales
        of_noise, of_priors = problem.further_information()
        self.design = np.vstack([roots[:, None] * self.sensitivities, of_noise, of_priors])
        self.prior_loss, self._prior_count = problem.prior_loss, len(of_priors)
        self.tolerance = max(1e-12, 10 * problem.setup.accuracy)
        self.at_bound = self.on_bounds(self.point)
        self.whole = Information(self.design, self.tolerance)
        self.inside = Information(self.design[:, ~self.at_bound], self.tolerance) if self.at_bound.any() else self.whole
        self.basis = self.inside.basis[: len(observed)]
        self.leverage = (self.basis**2).sum(axis=1)
        self.dof = len(observed) - round(float(self.leverage.sum()))
        self.knows_scale = objective.knows_scale(observed)
        self.noise_is_given = self.knows_scale and not len(self.noise) and not of_noise.any()
        self.variance = 1.0
        if not self.knows_scale:
            self.variance = float(self.weighted @ self.weighted) / self.dof if self.dof > 0 else math.nan

    @property
    def fitted_loss(self) -> FittedLoss:
        log_precision, count = float(np.log(self.precisions).sum()), len(self.observed)
        return FittedLoss(self.loss, self.prior_loss, count, self.whole.rank, log_precision, self.knows_scale)

    @functools.cached_property
    def standardised(self) -> Vector:
        """Each weighted residual over its own standard deviation; NaN where the fit has to pass through the value."""
        room = np.where(self.leverage < 1 - 1e-9, 1 - self.leverage, np.nan)
        with np.errstate(all="ignore"):
            return self.weighted / np.sqrt(self.variance * room)

    def rows_of(self, entries: Mask) -> Mask:
        """The rows of `design` that these values alone would give."""
        return np.append(np.resize(entries, len(self.design) - self._prior_count), np.ones(self._prior_count, bool))

    def on_bounds(self, point: Vector) -> Mask:
        """Also within a millionth of one, which is as close as some estimators come."""
        space = self.problem.space
        width = np.where(np.isfinite(space.upper - space.lower), space.upper - space.lower, np.inf)
        near = 1e-6 * np.where(space.is_log, 1.0, np.minimum(np.abs(point), width))
        return (point <= space.limits[0] + near) | (point >= space.limits[1] - near)

    @functools.cached_property
    def obstacle(self) -> Statement | None:
        """Why there are no standard errors, if there are none."""
        if not self.statistics.is_smooth:
            return LossHasCorner(objective=self.problem.objective.name)
        if self.problem.is_constrained:
            derivatives = self.problem.derivatives(self.point, np.arange(len(self.point)))
            if derivatives.binding(step_scale(self.problem, self.point)).any():
                return Obstacle(cause=Cause.CONSTRAINT_BINDS)
        if not math.isnan(self.quantile):
            return None
        if self.dof > 0:
            return Obstacle(cause=Cause.NO_SPARE_VALUES_IN_A_RESPONSE)
        return TooFewValues(values=len(self.observed), parameters=self.inside.rank)

    @functools.cached_property
    def quantile(self) -> float:
        """Student's, unless the size of the errors was given rather than estimated."""
        upper, dof = 0.5 + self.settings.level / 2, self.dof
        if self.noise_is_given:
            return float(special.ndtri(upper))
        if self.statistics.has_noise_by_response and not self.settings.pool_responses:
            dof = np.unique(self.observed.response, return_counts=True)[1].min() - self.inside.rank
        return float(special.stdtrit(dof, upper)) if dof > 0 else math.nan

    def spreads(self, gradients: Matrix) -> Vector:
        """Standard errors as if there were no bounds, for any objective: a measure of what the data determine."""
        variances = self.whole.variances(gradients)
        return np.where(np.isinf(variances), np.inf, np.sqrt(self.variance * variances))

    def standard_errors(self, gradients: Matrix) -> Vector:
        """With parameters on a bound held there. NaN where unavailable, or where only that holding makes it small."""
        if self.obstacle:
            return np.full(len(gradients), np.nan)
        errors = np.sqrt(self.variance * self.inside.variances(gradients[:, ~self.at_bound]))
        is_artefact = self.spreads(gradients) > BOUND_ARTEFACT * errors
        return np.where(np.isinf(errors) | is_artefact, np.nan, errors)
