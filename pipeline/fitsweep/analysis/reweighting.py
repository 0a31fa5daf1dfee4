"""Fits again with a scale of noise for each response, where the objective itself has one for all."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.refit import Refitter
from fitsweep.arrays import Indices, Mask, Vector
from fitsweep.objectives.fit_problem import FitProblem

MOST_ROUNDS = 25
# The rounds end when no response's scale changes by more than this share.
SETTLED = 0.003
# With fewer degrees of freedom, more weight would only draw the fit through a response's values.
LEAST_DOF = 0.5


class Reweighted(NamedTuple):
    linear: Linearisation  # at the new optimum, with the new weights if they have moved it
    losses: Vector  # of each response there, under the original weights
    has_optimum: bool  # if not, the fit can pass through all of a response's values, whose scale is then zero


def entries_by_response(linear: Linearisation) -> dict[str, Indices]:
    observed = linear.observed
    return {
        observed.responses[code]: np.flatnonzero(observed.response == code) for code in np.unique(observed.response)
    }


def has_given_noise(linear: Linearisation, entries: Indices) -> bool:
    """Whether these values' weighted residuals are in known standard deviations, whatever holds for the others."""
    if linear.noise_is_given:
        return True
    if linear.statistics.has_noise_by_response:
        is_given = np.isinf(linear.groups.dofs[linear.groups.of_value[entries]])
        return bool(is_given.all() and linear.observed.has_sd[entries].all())
    return linear.problem.objective.knows_scale(linear.observed.take(entries))


def reweighted(linear: Linearisation) -> Reweighted:
    """The maximum of the likelihood, by turns over the scales and over the parameters."""
    responses = list(entries_by_response(linear).values())
    counts = np.array([len(entries) for entries in responses])
    power = 2 if linear.problem.objective.is_sum_of_squares else 1
    is_estimated = np.array([power == 1 or not has_given_noise(linear, entries) for entries in responses])
    shares_parameters = (np.sum([linear.design[entries].any(axis=0) for entries in responses], axis=0) > 1).any()
    floors = np.array([rounding_error(linear, entries) for entries in responses])
    current, scales = linear, np.ones(len(responses))
    for count in range(MOST_ROUNDS + 1):
        sizes = np.abs(linear.precisions * current.residuals) ** power
        losses = np.array([sizes[entries].sum() for entries in responses])
        dofs = counts - np.array([current.leverage[entries].sum() for entries in responses])
        likeliest = (losses / counts) ** (1 / power)
        is_passed_through: Mask = is_estimated & ((dofs < LEAST_DOF) | (likeliest <= floors))
        wanted = np.where(is_estimated, likeliest, 1.0)
        wanted[is_passed_through] = scales[is_passed_through] if count else wanted.max() or 1.0
        is_settled = np.ptp(np.log(wanted / scales)) < SETTLED
        if is_settled or not (shares_parameters or linear.problem.is_constrained) or count == MOST_ROUNDS:
            break
        scales = wanted
        current = _refitted(linear, current, responses, scales)
    return Reweighted(current, losses, not is_passed_through.any())


def rounding_error(linear: Linearisation, entries: Indices) -> float:
    """The size of weighted residuals that are only numerical error."""
    measured = linear.problem.transformed(linear.observed.value)[entries]
    sizes = np.abs(measured) + np.abs(linear.residuals[entries])
    return linear.tolerance * float((linear.precisions[entries] * sizes).max())


def _refitted(linear: Linearisation, start: Linearisation, responses: list[Indices], scales: Vector) -> Linearisation:
    problem, weights = linear.problem, linear.observed.weight.copy()
    for entries, scale in zip(responses, scales):
        weights[entries] /= scale**2
    weighted = FitProblem(
        problem.setup.predicting(replace(linear.observed, weight=weights)), problem.space, problem.objective
    )
    refit = Refitter.of_fit(weighted).refit(start.point)
    values = problem.space.to_values(refit.point) if np.isfinite(refit.loss) else start.values
    return Linearisation(weighted, values, linear.settings)
