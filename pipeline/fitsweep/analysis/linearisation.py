"""The model linearised at an estimate: the source of every standard error."""

import functools
import math

import numpy as np
from scipy import special

from fitsweep.arrays import Mask, Matrix, Vector
from fitsweep.config.schema import StatisticsSettings
from fitsweep.minimisation.scaled_problem import step_scale
from fitsweep.objectives.fit_problem import FitProblem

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
        self.point = space.to_point(values)
        problem.evaluate(self.point)
        evaluation, simulation = problem.evaluation, problem.simulator.simulation
        self.loss, self.noise, self.loss_noise = evaluation.loss, problem.noise_estimates.copy(), evaluation.loss_error
        self.resolution = math.sqrt(evaluation.floor)
        self.is_exact = not objective.is_likelihood and self.loss <= 1e4 * evaluation.floor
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
        self.dof = len(observed) - round(float((self.basis**2).sum()))
        self.knows_scale = objective.knows_scale(observed)
        self.noise_is_given = self.knows_scale and not len(self.noise) and not of_noise.any()
        self.variance = (
            1.0 if self.knows_scale else self.weighted @ self.weighted / self.dof if self.dof > 0 else math.nan
        )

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
    def unavailable(self) -> str | None:
        """Why there are no standard errors, if there are none."""
        objective, count = self.problem.objective, len(self.observed)
        if objective.norm != 2:
            return f"the {objective.name} loss has a corner at its minimum; bootstrap with sweep.replicates instead"
        if self.problem.is_constrained:
            slopes = self.problem.derivatives(self.point, np.arange(len(self.point)))
            if slopes.binding(step_scale(self.problem, self.point)).any():
                return "a constraint binds at the best fit; use `fitsweep profile`, which keeps to it"
        if math.isnan(self.quantile):
            if self.dof > 0:
                return "a response has no more values than there are parameters; set statistics.pool_responses"
            return f"{count} values leave nothing to estimate the noise from after {self.inside.rank} parameters"
        return None

    @functools.cached_property
    def quantile(self) -> float:
        """Student's, unless the size of the errors was given rather than estimated."""
        upper, dof = 0.5 + self.settings.level / 2, self.dof
        if self.noise_is_given:
            return float(special.ndtri(upper))
        if self.problem.objective.is_likelihood and not self.settings.pool_responses:
            dof = np.unique(self.observed.response, return_counts=True)[1].min() - self.inside.rank
        return float(special.stdtrit(dof, upper)) if dof > 0 else math.nan

    def spreads(self, gradients: Matrix) -> Vector:
        """Standard errors as if there were no bounds, for any objective: a measure of what the data determine."""
        variances = self.whole.variances(gradients)
        return np.where(np.isinf(variances), np.inf, np.sqrt(self.variance * variances))

    def standard_errors(self, gradients: Matrix) -> Vector:
        """With parameters on a bound held there. NaN where unavailable, or where only that holding makes it small."""
        if self.unavailable:
            return np.full(len(gradients), np.nan)
        errors = np.sqrt(self.variance * self.inside.variances(gradients[:, ~self.at_bound]))
        is_artefact = self.spreads(gradients) > BOUND_ARTEFACT * errors
        return np.where(np.isinf(errors) | is_artefact, np.nan, errors)
