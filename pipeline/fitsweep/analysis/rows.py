"""A case's measurements as a table, beside their predictions and residuals."""

import numpy as np

from fitsweep.analysis.goodness import Goodness
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.predictions import predict
from fitsweep.data.observations import Observations
from fitsweep.sweep.study import Case, Study

Columns = dict[str, np.ndarray]


def predictors(study: Study, case: Case, observed: Observations) -> Columns:
    model = case.rival.model
    time = {study.independent: observed.time} if model.has_times else {}
    return time | {name: observed.table.numbers(name)[observed.row] for name in model.covariates}


def measured_rows(study: Study, case: Case, observed: Observations) -> Columns:
    return {
        "experiment": np.array(study.dataset.labels, dtype=object)[observed.experiment],
        **predictors(study, case, observed),
        "response": np.array(observed.responses, dtype=object)[observed.response],
        "measured": observed.value,
    }


def fitted_rows(study: Study, case: Case, at: Linearisation) -> Columns:
    with np.errstate(all="ignore"):
        band, residuals = predict(at, at.observed), at.observed.value - at.predictions
        return measured_rows(study, case, at.observed) | {
            "predicted": at.predictions,
            "lower": band.lower,
            "upper": band.upper,
            "residual": residuals,
            "percent_residual": 100 * residuals / np.where(at.observed.value != 0, at.observed.value, np.nan),
            "weighted_residual": at.weighted,
            "standardised_residual": Goodness(at).standardised(),
            **{f"d/d{name}": column for name, column in zip(case.problem.space.names, at.sensitivities.T)},
        }
