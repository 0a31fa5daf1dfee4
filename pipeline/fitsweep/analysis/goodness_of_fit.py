"""Tests of how well the model fits, for each response and overall. Each ends in a sentence, or says why it cannot."""

import math

import numpy as np
from scipy import special

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.portmanteau import SIMULATIONS, portmanteau, simulated_residuals
from fitsweep.analysis.pure_error import replicate_groups
from fitsweep.analysis.records import Record, unavailable
from fitsweep.arrays import Indices, Vector
from fitsweep.config.base import EVERY


class Goodness:
    def __init__(self, linear: Linearisation) -> None:
        self._linear, self._settings, self._observed = linear, linear.settings, linear.observed
        self._groups = replicate_groups(linear.problem.setup)
        self._leverage = (linear.basis**2).sum(axis=1)
        self._measured = linear.problem.transformed(linear.observed.value)
        self._obstacle = None
        if not linear.problem.objective.is_gaussian:
            self._obstacle = "the test assumes normal errors, which this objective does not"
        elif linear.is_exact:
            self._obstacle = "the model fits exactly, so the residuals are only rounding"

    def standardised(self) -> Vector:
        """Each weighted residual over its own standard deviation; NaN where the fit has to pass through the value."""
        room = np.where(self._leverage < 1 - 1e-9, 1 - self._leverage, np.nan)
        return self._linear.weighted / np.sqrt(self._linear.variance * room)

    def report(self) -> Record:
        linear, everything = self._linear, np.arange(len(self._observed))
        simulated = None if self._obstacle else simulated_residuals(linear.basis)
        responses, totals = {}, 0.0
        for response in np.unique(self._observed.response):
            entries, name = np.flatnonzero(self._observed.response == response), self._observed.responses[response]
            about_mean = self._about_mean(entries)
            totals += about_mean
            responses[name] = {
                "values": len(entries),
                "sum_of_squares": self._squares(entries),
                "rms_residual": math.sqrt(np.mean(linear.residuals[entries] ** 2)),
                "variation_explained": 1 - self._squares(entries) / about_mean if about_mean else None,
                "share_outside_2": self._share_outside(self.standardised()[entries]) if linear.dof > 0 else None,
                "regression": self._regression(entries, about_mean),
                "lack_of_fit": self._lack_of_fit(entries, name),
                "portmanteau": self._portmanteau(entries, simulated),
                "reference": self._reference(entries, name),
            }
        squares, dof = self._pure_error(everything)
        return {
            "variation_explained": 1 - self._squares(everything) / totals if totals else None,
            "pure_error": {"sum_of_squares": squares, "degrees_of_freedom": dof},
            "lack_of_fit": self._lack_of_fit(everything, next(iter(responses)) if len(responses) == 1 else None),
            "responses": responses,
        }

    def _squares(self, entries: Indices) -> float:
        return float(np.sum(self._linear.weighted[entries] ** 2))

    def _about_mean(self, entries: Indices) -> float:
        weights, measured = self._linear.precisions[entries] ** 2, self._measured[entries]
        return float(weights @ (measured - np.average(measured, weights=weights)) ** 2) if np.ptp(measured) else 0.0

    def _dof(self, entries: Indices) -> float:
        """Responses share the parameters, so each is charged its leverages: all p of them if it is the only one."""
        return round(len(entries) - float(self._leverage[entries].sum()), 6)

    def _share_outside(self, standardised: Vector) -> float:
        return float(np.mean(np.abs(standardised) > 2))

    def _conclude(self, test: Record, rejected: str, retained: str) -> Record:
        is_significant = bool(test["p_value"] < 1 - self._settings.level)
        chance = f"p = {test['p_value']:.3g}" if test["p_value"] >= 1e-12 else "p < 1e-12"
        chance = chance.replace("=", "≤") if "q" in test and test["p_value"] == 1 / (1 + SIMULATIONS) else chance
        return {
            **test,
            "significant": is_significant,
            "conclusion": f"{rejected if is_significant else retained} ({chance}).",
        }

    def _regression(self, entries: Indices, about_mean: float) -> Record:
        count, squares = self._linear.inside.rank, self._squares(entries)
        if self._obstacle or count < 2 or len(entries) <= count:
            return unavailable(self._obstacle or "it needs two parameters or more, and more values than parameters")
        test = _f_test(about_mean - squares, count - 1, squares, len(entries) - count)
        return self._conclude(
            test, "The model explains significantly more than the mean does", "The model does no better than the mean"
        )

    def _pure_error(self, entries: Indices) -> tuple[float, int]:
        _, groups = np.unique(self._groups[entries], return_inverse=True)
        weights, residuals = self._linear.precisions[entries] ** 2, self._linear.residuals[entries]
        means = np.bincount(groups, weights * residuals) / np.bincount(groups, weights)
        return float(weights @ (residuals - means[groups]) ** 2), len(entries) - len(means)

    def _lack_of_fit(self, entries: Indices, name: str | None) -> Record:
        squares, dof, given = self._squares(entries), self._dof(entries), self._settings.pure_error.get(name or "")
        pure_squares, pure_dof = self._pure_error(entries)
        if self._obstacle or dof <= 0:
            return unavailable(self._obstacle or "there are no more values than parameters")
        if given:
            plain = float(self._observed.weight[entries] @ self._linear.residuals[entries] ** 2)
            test = _f_test(plain, dof, given.sd**2 * given.degrees_of_freedom, given.degrees_of_freedom)
        elif pure_dof and pure_squares > 1e-20 * squares and dof > pure_dof:
            test = _f_test(squares - pure_squares, dof - pure_dof, pure_squares, pure_dof)
        elif self._linear.noise_is_given:
            test = {"chi_square": squares, "degrees_of_freedom": [dof], "p_value": special.chdtrc(dof, squares)}
        elif pure_dof:
            return unavailable("the replicates are identical, or there are no more conditions than parameters")
        else:
            return unavailable("no measurement is replicated; give statistics.pure_error to test it")
        return self._conclude(
            test, "The model misses the data by more than their noise explains", "There is no sign of lack of fit"
        )

    def _portmanteau(self, entries: Indices, simulated: np.ndarray | None) -> Record:
        observed, covariates = self._observed, self._linear.problem.setup.model.covariates
        if self._obstacle or self._dof(entries) < 2:
            return unavailable(self._obstacle or "there are too few values beyond the parameters")
        if len(covariates) == 1 and not observed.time.any():
            entries = entries[
                np.lexsort((observed.table.numbers(covariates[0])[observed.row[entries]], observed.experiment[entries]))
            ]
        others = None if simulated is None else simulated[:, entries]
        test = portmanteau(self._linear.weighted[entries], others, observed.experiment[entries], self._settings.max_lag)
        if test is None:
            return unavailable("no experiment has a series of four values or more")
        rejected = "Successive residuals are correlated, so the model misses a trend and the limits are too narrow"
        return self._conclude(test, rejected, "Successive residuals show no correlation")

    def _reference(self, entries: Indices, name: str) -> Record:
        sd, dof = self._settings.reference_sd.get(name, self._settings.reference_sd.get(EVERY)), self._dof(entries)
        if sd is None or dof <= 0:
            return unavailable(
                "statistics.reference_sd is not given" if sd is None else "there are no more values than parameters"
            )
        scaled = (self._observed.value - self._linear.predictions)[entries] / sd
        test = {
            "chi_square": scaled @ scaled,
            "degrees_of_freedom": [dof],
            "p_value": special.chdtrc(dof, scaled @ scaled),
        }
        test["share_outside"] = np.mean(np.abs(scaled) > special.ndtri(0.5 + self._settings.level / 2))
        return self._conclude(
            test,
            "The residuals are larger than the reference deviation",
            "The residuals are within the reference deviation",
        )


def _f_test(squares: float, dof: float, error_squares: float, error_dof: float) -> Record:
    ratio = max(squares, 0.0) / dof / (error_squares / error_dof) if error_squares else math.inf
    return {"f": ratio, "degrees_of_freedom": [dof, error_dof], "p_value": special.fdtrc(dof, error_dof, ratio)}


def information_criteria(linear: Linearisation) -> Record:
    """From the likelihood that the objective stands for: normal errors for least squares, Laplace for absolute."""
    objective, count, fitted = linear.problem.objective, len(linear.observed), len(linear.values) + len(linear.noise)
    if objective.norm == math.inf or (linear.is_exact and not linear.knows_scale):
        return unavailable(
            "the model fits exactly" if linear.is_exact else "the chebyshev loss stands for no likelihood"
        )
    log_weights = float(np.log(linear.precisions).sum())
    if objective.is_likelihood:
        deviance = 2 * (linear.loss - linear.prior_loss)
    elif objective.norm == 1:
        deviance, fitted = 2 * count * (1 + math.log(2 * linear.loss / count)) - 2 * log_weights, fitted + 1
    elif linear.knows_scale:
        deviance = linear.loss + count * math.log(2 * math.pi) - 2 * log_weights
    else:
        deviance, fitted = count * (1 + math.log(2 * math.pi * linear.loss / count)) - 2 * log_weights, fitted + 1
    aic = deviance + 2 * fitted
    corrected = aic + 2 * fitted * (fitted + 1) / (count - fitted - 1) if count > fitted + 1 else None
    return {"aic": aic, "aicc": corrected, "bic": deviance + fitted * math.log(count), "estimated": fitted}
