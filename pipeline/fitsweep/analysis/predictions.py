"""Predictions at an estimate with their limits: of the measurements, of held-out rows, and of derived quantities."""

import functools
import math
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.quantities import Function
from fitsweep.arrays import Vector
from fitsweep.data.observations import Observations
from fitsweep.data.points import points_at
from fitsweep.findings.obstacles import Cause, Unavailable, unavailable
from fitsweep.findings.statistics import HeldOutError, Validation
from fitsweep.simulate.prediction import simulator_at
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


def derived_functions(case: FitCase, linear: Linearisation) -> dict[str, Function]:
    """Each derived quantity as a function of the parameters. One that differs by experiment is name[experiment]."""
    setup, functions = linear.problem.setup, dict[str, Function]()
    if not (formulas := case.bound_model.derived.formulas):
        return {}
    (model,) = setup.source.models_of(formulas, setup.model)
    experiments = np.unique(setup.observations.experiment)
    points = points_at(model.responses, experiments, np.zeros(len(experiments)), {})
    simulator, labels = simulator_at(setup, model, points), case.bound_model.experiment_labels(experiments)
    at_best = simulator.predict(linear.values)
    for response, name in enumerate(model.responses):
        entries = np.flatnonzero(points.response == response).tolist()
        rows = np.column_stack([at_best.values[entries], at_best.sensitivities[entries]])
        if all(np.array_equal(row, rows[0], equal_nan=True) for row in rows):
            functions[name] = functools.partial(_entry_of, simulator, entries[0])
        else:
            for label, entry in zip(labels, entries):
                functions[f"{name}[{label}]"] = functools.partial(_entry_of, simulator, entry)
    return functions


def _entry_of(simulator: Simulator, entry: int, values: Vector) -> tuple[float, Vector]:
    prediction = simulator.predict(values)
    return float(prediction.values[entry]), prediction.sensitivities[entry]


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
