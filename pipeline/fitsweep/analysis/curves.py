"""Smooth fitted curves through an experiment's measurements."""

from typing import NamedTuple

import numpy as np

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.prediction_table import predictors
from fitsweep.analysis.predictions import Band, band
from fitsweep.arrays import Vector
from fitsweep.simulate.prediction import predict
from fitsweep.study.fit_study import FitCase, FitStudy

POINTS = 160


class Curve(NamedTuple):
    x: Vector
    band: Band
    measured_x: Vector
    measured: Vector


def abscissa(study: FitStudy, case: FitCase, linear: Linearisation) -> str | None:
    """The one predictor that varies within experiments, if there is just one."""
    columns, experiments = predictors(study, case, linear.observed), linear.observed.experiment
    varying = []
    if case.bound_model.model.states and study.independent in columns:
        times = columns.pop(study.independent)
        if np.isfinite(times).any():
            varying.append(study.independent)
    varying += [name for name, column in columns.items() if (np.diff(column)[np.diff(experiments) == 0] != 0).any()]
    return varying[0] if len(varying) == 1 else None


def fitted_curve(study: FitStudy, case: FitCase, linear: Linearisation, experiment: int, response: int) -> Curve:
    """The model must have an `abscissa`."""
    name, model = str(abscissa(study, case, linear)), case.bound_model.model
    observed = linear.observed
    measured = observed.take((observed.experiment == experiment) & (observed.response == response))
    columns = predictors(study, case, measured)
    measured_x = columns[name]
    finite = measured_x[np.isfinite(measured_x)]
    is_integrated = model.states and name == study.independent
    first = linear.problem.setup.starts_of(np.array([experiment]))[0] if is_integrated else finite.min()
    x = np.union1d(np.linspace(first, finite.max(initial=first), POINTS), finite[:: max(len(finite) // POINTS, 1)])
    grid = {other: x if other == name else column[0] for other, column in columns.items()}
    with np.errstate(all="ignore"):
        # With all the responses, one compiled model serves every curve.
        predicted = predict(
            linear.problem.setup,
            linear.values,
            observed.responses,
            grid.get(study.independent, measured.time[0]),
            covariates=grid,
            experiments=[experiment],
            sensitivities=True,
        )
        return Curve(x, band(linear, predicted.of(observed.responses[response])), measured_x, measured.value)
