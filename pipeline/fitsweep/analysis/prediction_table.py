"""A case's measurements as a table, beside their predictions and residuals."""

import numpy as np

from fitsweep.analysis.goodness_of_fit import Goodness
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.predictions import predict
from fitsweep.data.observations import Observations
from fitsweep.study.fit_study import FitCase, FitStudy

Columns = dict[str, np.ndarray]


def predictors(study: FitStudy, case: FitCase, observed: Observations) -> Columns:
    model = case.bound_model.model
    time = {study.independent: observed.time} if model.has_times else {}
    return time | {name: observed.table.numbers(name)[observed.row] for name in model.covariates}


def measured_rows(study: FitStudy, case: FitCase, observed: Observations) -> Columns:
    return {
        "experiment": np.array(study.dataset.labels, dtype=object)[observed.experiment],
        **predictors(study, case, observed),
        "response": np.array(observed.responses, dtype=object)[observed.response],
        "measured": observed.value,
    }


def fitted_rows(study: FitStudy, case: FitCase, linear: Linearisation) -> Columns:
    with np.errstate(all="ignore"):
        band, residuals = predict(linear, linear.observed), linear.observed.value - linear.predictions
        return measured_rows(study, case, linear.observed) | {
            "predicted": linear.predictions,
            "lower": band.lower,
            "upper": band.upper,
            "residual": residuals,
            "percent_residual": 100 * residuals / np.where(linear.observed.value != 0, linear.observed.value, np.nan),
            "weighted_residual": linear.weighted,
            "standardised_residual": Goodness(linear).standardised(),
            **{f"d/d{name}": column for name, column in zip(case.problem.space.names, linear.sensitivities.T)},
        }
