"""Predictions at an estimate with their limits: of the measurements, of held-out rows, and of derived quantities."""

import math
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.arrays import Vector
from fitsweep.data.observations import Observations
from fitsweep.findings.case import Derived
from fitsweep.findings.obstacles import Cause, Unavailable, unavailable
from fitsweep.findings.statistics import HeldOutError, Validation
from fitsweep.simulate.prediction import predict as predict_quantities
from fitsweep.simulate.simulator import Prediction, Simulator
from fitsweep.study.fit_study import FitCase, FitStudy


class Band(NamedTuple):
    """The limits are those of the curve, without the noise of a further measurement. NaN where unavailable."""

    values: Vector
    errors: Vector
    lower: Vector
    upper: Vector


def band(linear: Linearisation, prediction: Prediction) -> Band:
    usable = np.isfinite(prediction.values) & np.isfinite(prediction.sensitivities).all(axis=1)
    gradients = np.where(usable[:, None], prediction.sensitivities, 0.0)
    errors = np.where(usable, linear.standard_errors(gradients), np.nan)
    half_widths = linear.uncertainty(gradients).quantiles * errors
    return Band(prediction.values, errors, prediction.values - half_widths, prediction.values + half_widths)


def predict(linear: Linearisation, observations: Observations) -> Band:
    return band(linear, Simulator(linear.problem.setup.predicting(observations)).predict(linear.values))


def derived_quantities(case: FitCase, linear: Linearisation) -> dict[str, Derived]:
    """A quantity that differs between experiments is given for each, as name[experiment]."""
    formulas, derived = case.bound_model.derived.formulas, {}
    if not formulas:
        return {}
    grid = predict_quantities(linear.problem.setup, linear.values, formulas, sensitivities=True)
    labels = case.bound_model.experiment_labels(grid.experiments)
    for name in grid.quantities:
        by_experiment = np.column_stack(band(linear, grid.of(name)))
        is_shared = all(np.array_equal(row, by_experiment[0], equal_nan=True) for row in by_experiment)
        for label, (value, error, lower, upper) in zip(labels, by_experiment):
            title = name if is_shared else f"{name}[{label}]"
            derived[title] = Derived(value=value, standard_error=error, limits=(lower, upper))
    return derived


def held_out(study: FitStudy, case: FitCase) -> Observations | None:
    """The validation rows of the case's own experiments and responses, and of experiments that are never fitted."""
    if not study.validation:
        return None
    rows, fitted = study.validation, case.problem.setup.observations
    kept = np.isin(rows.experiment, fitted.experiment)
    if not any(settings.per for settings in case.bound_model.free.values()):
        kept |= ~np.isin(rows.experiment, study.observations.experiment)
    return rows.take(kept) if kept.any() else None


def validation_error(study: FitStudy, case: FitCase, linear: Linearisation) -> Validation | Unavailable:
    rows = held_out(study, case)
    if rows is None:
        return unavailable(Cause.NO_VALIDATION_ROWS if study.validation else Cause.NO_VALIDATION_TABLE)
    misses = rows.value - predict(linear, rows).values
    if not np.isfinite(misses).all():
        return unavailable(Cause.VALIDATION_FAILS)
    rms_error = math.sqrt(np.mean(misses**2))
    rms_residual = math.sqrt(np.mean((linear.observed.value - linear.predictions) ** 2))
    return Validation(
        values=len(rows),
        sum_of_squares=float(rows.weight @ misses**2),
        rms_error=rms_error,
        largest_error=np.abs(misses).max(),
        conclusion=HeldOutError(values=len(rows), held_out=rms_error, fitted=rms_residual),
    )
