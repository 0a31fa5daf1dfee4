"""The model linearised at an estimate: the source of every standard error, and of the limits that refits then test."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fitsweep.analysis.information import Information
from fitsweep.analysis.noise_groups import group_noise
from fitsweep.analysis.variance_components import Residuals
from fitsweep.arrays import Indices, Mask, Matrix, Vector
from fitsweep.config.statistics import StatisticsSettings
from fitsweep.findings.base import Statement
from fitsweep.findings.obstacles import Cause, LossHasCorner, Obstacle, TooFewValues
from fitsweep.minimisation.scaled_problem import step_scale
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.statistics import FittedLoss

# A standard error is withheld when freeing the parameters on bounds would make it this many times larger.
BOUND_ARTEFACT = 10.0
# A group of values with less than this share in a variance is not asked what its noise is.
NEGLIGIBLE_SHARE = 1e-9


class Uncertainty(NamedTuple):
    """Of functions of the parameters, as if there were no bounds. NaN where nothing measures the noise."""

    spreads: Vector  # standard errors; infinite for what the data do not see
    quantiles: Vector  # how many of them the limits lie away
    rises: Vector  # how far the loss rises at the limits


class Linearisation:
    """Residuals are measured minus predicted, after any transform. `design` is √W J, in the user's units.

    After a row for each value, `design` has those of any noise formulas and priors. `variance` pools all the
    responses, while `row_variances` has each row's own.
    """

    def __init__(self, problem: FitProblem, values: Vector, settings: StatisticsSettings) -> None:
        objective, observed, space = problem.objective, problem.setup.observations, problem.space
        self.problem, self.values, self.settings, self.observed = problem, values, settings, observed
        self.statistics = objective.statistics
        self.point = space.to_point(values)
        problem.evaluate(self.point)
        evaluation, simulation = problem.evaluation, problem.simulator.simulation
        self.loss, self.noise, self.loss_error = evaluation.loss, problem.noise_estimates.copy(), evaluation.loss_error
        self.floor = evaluation.floor
        self.is_exact = self.statistics.is_exact(self.loss, evaluation.floor)
        self.gradient = 2 * evaluation.jacobian @ evaluation.residuals / np.where(space.is_log, values, 1.0)
        self.predictions, self.sensitivities = simulation.predictions.copy(), simulation.sensitivities.T.copy()
        self.residuals = problem.transformed(observed.value) - problem.transformed(self.predictions)
        self.precisions = objective.precisions(observed, self.predictions, self.noise) / problem.scales
        self.weighted = self.precisions * self.residuals
        self.design, self.prior_count = design_matrix(problem)
        self.prior_loss = problem.prior_loss
        self.tolerance = max(1e-12, 10 * problem.setup.accuracy)
        self.whole = Information(self.design, self.tolerance)
        self._bound_margin = self._margin_of_bounds()
        self.at_bound = self.on_bounds(self.point)
        self.inside = Information(self.design[:, ~self.at_bound], self.tolerance) if self.at_bound.any() else self.whole
        self.basis = self.inside.basis[: len(observed)]
        self.leverage = (self.basis**2).sum(axis=1)
        self.dof = len(observed) - round(float(self.leverage.sum()))
        of_noise = self.design[len(observed) : len(self.design) - self.prior_count]
        self.is_of_noise = np.asarray(of_noise.any(axis=0) & ~self.sensitivities.any(axis=0))
        self.knows_scale = objective.knows_scale(observed)
        self.noise_is_given = self.knows_scale and not len(self.noise) and not of_noise.any()
        self.variance = 1.0
        if not self.knows_scale:
            self.variance = float(self.weighted @ self.weighted) / self.dof if self.dof > 0 else math.nan
        residuals, noise_parameters = Residuals(self.weighted, self.leverage), of_noise[:, self.is_of_noise] != 0
        self.groups = group_noise(problem, residuals, self.basis, noise_parameters, settings.pool_responses)

    @property
    def fitted_loss(self) -> FittedLoss:
        log_precision, count = float(np.log(self.precisions).sum()), len(self.observed)
        return FittedLoss(self.loss, self.prior_loss, count, log_precision, self.knows_scale)

    @functools.cached_property
    def row_groups(self) -> Indices:
        """The noise group of each row of `design`. Those of noise formulas and priors count as given."""
        further = np.full(len(self.design) - len(self.observed), len(self.groups.noises) - 1)
        return np.append(self.groups.of_value, further)

    @property
    def row_variances(self) -> Vector:
        return self.groups.variances[self.row_groups]

    @functools.cached_property
    def standardised(self) -> Vector:
        """Each weighted residual over its own standard deviation; NaN where the fit has to pass through the value."""
        room = np.where(self.leverage < 1 - 1e-9, 1 - self.leverage, np.nan)
        own = self.row_variances[: len(room)] if self.statistics.is_smooth else np.full(len(room), self.variance)
        variances = own * room
        if self.groups.is_by_response and self.statistics.is_smooth:
            # A residual also has the error of the fitted curve, which other responses' noise has a part in.
            of_estimates = self.basis.T @ (np.nan_to_num(own)[:, None] * self.basis)
            variances += ((self.basis @ of_estimates) * self.basis).sum(axis=1) - own * self.leverage
        with np.errstate(all="ignore"):
            return self.weighted / np.sqrt(variances)

    def centred(self, column: Vector) -> Vector:
        """A number for each value, less the weighted mean of its response, and weighted."""
        response, weights = self.observed.response, self.precisions**2
        means = np.bincount(response, weights * column) / np.maximum(np.bincount(response, weights), 1e-300)
        return self.precisions * (column - means[response])

    def rows_of(self, entries: Mask) -> Mask:
        """The rows of `design` that these values alone would give."""
        return np.append(np.resize(entries, len(self.design) - self.prior_count), np.ones(self.prior_count, bool))

    def on_bounds(self, point: Vector) -> Mask:
        """Or all but on one, which is as close as some estimators come."""
        lower, upper = self.problem.space.limits
        return (point <= lower + self._bound_margin) | (point >= upper - self._bound_margin)

    def _margin_of_bounds(self) -> Vector:
        """A millionth of the range or guess, unless that would move the predictions by a thousandth of their misfit."""
        space = self.problem.space
        misfit = math.sqrt(float(self.weighted @ self.weighted) / len(self.weighted))
        effects = np.linalg.norm(self.design, axis=0)
        visible = np.divide(1e-3 * misfit, effects, out=np.full(len(space), np.inf), where=effects > 0)
        width = space.upper - space.lower
        extent = np.where(np.isfinite(width), width, self.problem.setup.typical)
        return np.where(space.is_log, 1e-6, np.minimum(1e-6 * extent, visible))

    @functools.cached_property
    def obstacle(self) -> Statement | None:
        """Why there are no standard errors, if there are none."""
        if not self.statistics.is_smooth:
            return LossHasCorner(objective=self.problem.objective.name)
        if self.problem.is_constrained:
            derivatives = self.problem.derivatives(self.point, np.arange(len(self.point)))
            if derivatives.binding(step_scale(self.problem, self.point)).any():
                return Obstacle(cause=Cause.CONSTRAINT_BINDS)
        if self._most_dof <= 0:
            return Obstacle(cause=Cause.NO_SPARE_VALUES_IN_A_RESPONSE)
        if np.isnan(self.row_variances[: len(self.observed)]).all():
            return TooFewValues(values=len(self.observed), parameters=self.inside.rank)
        return None

    @functools.cached_property
    def _most_dof(self) -> float:
        """Without pooling, the likelihood takes those of the response with the fewest values."""
        if self.settings.pool_responses or self.noise_is_given or not self.statistics.has_noise_by_response:
            return math.inf
        return float(np.unique(self.observed.response, return_counts=True)[1].min() - self.inside.rank)

    def uncertainty(self, gradients: Matrix, level: float | None = None) -> Uncertainty:
        """Each group of values lends its own noise, and degrees of freedom in proportion (Satterthwaite, 1946)."""
        groups, variances = self.groups, self.whole.variances(gradients)
        shares = self._shares(gradients, np.isinf(variances))
        parts = np.where(shares > NEGLIGIBLE_SHARE, shares * groups.variances, 0.0)
        factors = parts.sum(axis=1)
        with np.errstate(all="ignore"):
            weights = np.where(factors[:, None] > 0, parts / factors[:, None], shares)
            dofs = 1 / np.where(weights > NEGLIGIBLE_SHARE, weights**2 / groups.dofs, 0.0).sum(axis=1)
            dofs = np.minimum(dofs, self._most_dof)
            upper = 0.5 + (self.settings.level if level is None else level) / 2
            quantiles = np.where(np.isinf(dofs), special.ndtri(upper), special.stdtrit(dofs, upper))
            quantiles[np.isnan(factors)] = np.nan
            if self.statistics.has_noise_by_response:
                # Weights that are themselves estimated make the estimate vary more (Meier, 1953).
                loss_of_weights = np.where(weights > NEGLIGIBLE_SHARE, weights * (1 - weights) / groups.dofs, 0.0)
                quantiles *= np.sqrt(1 + 4 * loss_of_weights.sum(axis=1))
            squares, rule = shares * (quantiles**2 * factors)[:, None], self.statistics.limit_rule
            rises = np.zeros(len(gradients))
            for group, noise in enumerate(groups.noises):
                rises += np.where(shares[:, group] > NEGLIGIBLE_SHARE, rule.rises(squares[:, group], noise), 0.0)
            rises *= self._bartlett_factors(gradients)
            return Uncertainty(np.where(np.isinf(variances), np.inf, np.sqrt(factors * variances)), quantiles, rises)

    def _bartlett_factors(self, gradients: Matrix) -> Vector:
        """By how much heavy tails raise the likelihood ratio at the truth, where few values carry an estimate."""
        excess = np.zeros(len(self.observed))
        if self.statistics.has_noise_by_response:
            for law, entries in self.problem.objective.entries_by_law(self.observed):
                excess[entries] = law.bartlett_slope * self.leverage[entries]
        if not excess.any():
            return np.ones(len(gradients))
        return 1 + self.whole.shares_of_rows(gradients)[:, : len(excess)] @ excess

    def _shares(self, gradients: Matrix, is_unseen: Mask) -> Matrix:
        """Of each noise group in each variance; or where that is infinite, in what a change of the function does."""
        count, groups = len(self.groups.noises), self.row_groups
        if not np.ptp(groups):
            return np.eye(count)[np.full(len(gradients), groups[0])]
        parts = self.whole.variances_by_group(gradients, groups, count)
        if is_unseen.any():
            effects = (gradients[is_unseen] / self.whole.norms**2) @ self.design.T
            parts[is_unseen] = effects**2 @ np.eye(count)[groups]
        parts[~(parts.sum(axis=1) > 0)] = np.bincount(self.groups.of_value, minlength=count)
        return parts / parts.sum(axis=1, keepdims=True)

    def spreads(self, gradients: Matrix) -> Vector:
        """Standard errors as if there were no bounds, for any objective: a measure of what the data determine."""
        return self.uncertainty(gradients).spreads

    def standard_errors(self, gradients: Matrix) -> Vector:
        """With parameters on a bound held there. NaN where unavailable, or where only that holding makes it small."""
        if self.obstacle:
            return np.full(len(gradients), np.nan)
        spreads = errors = self.spreads(gradients)
        if self.at_bound.any():
            free = gradients[:, ~self.at_bound]
            parts = self.inside.variances_by_group(free, self.row_groups, len(self.groups.noises))
            has_say = parts > NEGLIGIBLE_SHARE * parts.sum(axis=1, keepdims=True)
            errors = np.sqrt(np.where(has_say, parts * self.groups.variances, 0.0).sum(axis=1))
            errors[np.isinf(self.inside.variances(free))] = np.inf
        return np.where(np.isinf(errors) | (spreads > BOUND_ARTEFACT * errors), np.nan, errors)


def design_matrix(problem: FitProblem) -> tuple[Matrix, int]:
    """At the problem's last evaluation; and how many of the rows, at the end, are those of priors."""
    objective, observed, simulation = problem.objective, problem.setup.observations, problem.simulator.simulation
    weights = objective.information_weights(observed, simulation.predictions, problem.noise_estimates)
    roots = np.sqrt(weights) * objective.transform_slopes(observed, simulation.predictions) / problem.scales
    of_noise, of_priors = problem.further_information()
    return np.vstack([roots[:, None] * simulation.sensitivities.T, of_noise, of_priors]), len(of_priors)
