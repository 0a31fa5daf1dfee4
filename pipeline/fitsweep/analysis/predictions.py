"""Predictions at an estimate with their limits: of the measurements, of held-out rows, and of derived quantities."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.records import unavailable
from fitsweep.arrays import Vector
from fitsweep.data.observations import Observations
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
    return Band(
        prediction.values,
        errors,
        prediction.values - linear.quantile * errors,
        prediction.values + linear.quantile * errors,
    )


def predict(linear: Linearisation, observations: Observations) -> Band:
    return band(linear, Simulator(linear.problem.setup.predicting(observations)).predict(linear.values))


def derived_quantities(case: FitCase, linear: Linearisation) -> dict[str, Any]:
    """A quantity that differs between experiments is given for each, as name[experiment]."""
    model, observed = case.bound_model.derived, linear.observed
    if not model.outputs:
        return {}
    firsts = np.unique(observed.experiment, return_index=True)[1]
    points = observed.take(np.repeat(firsts, len(model.outputs)))
    points = replace(points, response=np.tile(np.arange(len(model.outputs)), len(firsts)))
    setup = linear.problem.setup
    setup = replace(
        setup, model=model, observations=points, constants={**case.bound_model.derived_constants, **setup.constants}
    )
    rows = np.column_stack(band(linear, Simulator(setup).predict(linear.values))).reshape(
        len(firsts), len(model.outputs), -1
    )
    records = {}
    for name, own in zip(model.responses, rows.swapaxes(0, 1)):
        is_shared = all(np.array_equal(row, own[0], equal_nan=True) for row in own)
        for label, (value, error, lower, upper) in zip(
            case.bound_model.experiment_labels(observed.experiment[firsts]), own
        ):
            records[name if is_shared else f"{name}[{label}]"] = {
                "value": value,
                "standard_error": error,
                "limits": [lower, upper],
            }
    return records


def held_out(study: FitStudy, case: FitCase) -> Observations | None:
    """The validation rows of the case's own experiments and responses, and of experiments that are never fitted."""
    if not study.validation:
        return None
    rows, own = study.validation, case.problem.setup.observations
    kept = np.isin(rows.experiment, own.experiment)
    if not any(settings.per for settings in case.bound_model.free.values()):
        kept |= ~np.isin(rows.experiment, study.observations.experiment)
    return rows.take(kept) if kept.any() else None


def validation_error(study: FitStudy, case: FitCase, linear: Linearisation) -> Mapping[str, Any]:
    rows = held_out(study, case)
    if rows is None:
        return unavailable(
            "no validation row belongs to this case" if study.validation else "data.validation is not given"
        )
    misses = rows.value - predict(linear, rows).values
    if not np.isfinite(misses).all():
        return unavailable("the fitted model cannot be simulated up to the validation rows")
    rms, fitted = math.sqrt(np.mean(misses**2)), math.sqrt(np.mean((linear.observed.value - linear.predictions) ** 2))
    return {
        "values": len(rows),
        "sum_of_squares": rows.weight @ misses**2,
        "rms_error": rms,
        "largest_error": np.abs(misses).max(),
        "conclusion": f"The {len(rows)} held-out values are missed by {rms:.3g} (root mean square), "
        f"and the fitted ones by {fitted:.3g}.",
    }
