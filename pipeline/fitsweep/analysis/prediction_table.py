"""A case's measurements as a table, beside their predictions and residuals."""

import numpy as np

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.predictions import predict
from fitsweep.arrays import Vector
from fitsweep.data.observations import Observations
from fitsweep.findings.predictions import PredictionTable
from fitsweep.study.fit_study import FitCase, FitStudy


def predictors(study: FitStudy, case: FitCase, observed: Observations) -> dict[str, Vector]:
    model = case.bound_model.model
    time = {study.independent: observed.time} if model.has_times else {}
    return time | {name: observed.table.numbers(name)[observed.row] for name in model.covariates}


def measured_table(study: FitStudy, case: FitCase, observed: Observations) -> PredictionTable:
    """Still without predictions."""
    return PredictionTable(
        experiment=tuple(case.bound_model.experiment_labels(observed.experiment)),
        predictors={name: column.tolist() for name, column in predictors(study, case, observed).items()},
        response=tuple(observed.responses[response] for response in observed.response),
        measured=observed.value.tolist(),
    )


def fitted_table(study: FitStudy, case: FitCase, linear: Linearisation) -> PredictionTable:
    with np.errstate(all="ignore"):
        band = predict(linear, linear.observed)
    table = measured_table(study, case, linear.observed)
    return table.updated(predicted=linear.predictions, lower=band.lower, upper=band.upper)


def with_residuals(table: PredictionTable, linear: Linearisation) -> PredictionTable:
    """And with the sensitivities."""
    measured = linear.observed.value
    residuals = measured - linear.predictions
    return table.updated(
        residual=residuals,
        percent_residual=100 * residuals / np.where(measured != 0, measured, np.nan),
        weighted_residual=linear.weighted,
        standardised_residual=linear.standardised,
        sensitivities=dict(zip(linear.problem.space.names, linear.sensitivities.T)),
    )
