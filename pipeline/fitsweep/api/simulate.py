"""Predictions of the measurements, at a config's guess or an archive's best fit."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from fitsweep.analysis.case_fits import read_case, select_cases
from fitsweep.analysis.findings import best_fit
from fitsweep.analysis.optima import decided, describe_optimum
from fitsweep.analysis.prediction_table import fitted_rows, measured_rows
from fitsweep.analysis.records import Record, plain
from fitsweep.api.load import load_study
from fitsweep.archive.reader import Archive
from fitsweep.config.given import Given
from fitsweep.errors import FitsweepError
from fitsweep.results.representative_cases import leading_case
from fitsweep.status import OK, Status
from fitsweep.study.fit_study import FitCase, FitStudy

log = logging.getLogger(__name__)


def simulate_config(given: Given, where: Mapping[str, object], overrides: Sequence[str] = ()) -> Record:
    """With all the measurements, unless `where` names a subset; and the first value of any other axis that it omits."""
    study = load_study(given, overrides)
    unwanted = {"replicates": None} | ({} if "subset" in where else {"subsets": ()})
    if study.config.river:
        case = study.case(int(select_cases(study.plan, where)[0]))
        return _optimum(case, np.clip(study.starts.draw(0)[0], case.problem.space.lower, case.problem.space.upper))
    study = FitStudy(
        study.config.model_copy(update={"sweep": study.config.sweep.model_copy(update=unwanted)}), study.tables
    )
    case = study.case(int(select_cases(study.plan, where)[0]))
    places = [case.bound_model.space.names.index(name) for name in case.problem.space.names]
    guess, start = (
        study.guesses[case.bound_model.label][places],
        study.starts.draw(list(study.bound_models).index(case.bound_model.label))[0][places],
    )
    if np.isnan(guess).any():
        log.info("Parameters without a guess take their value in start 0.")
    values = np.where(np.isnan(guess), start, guess)
    status = case.problem.evaluate(case.problem.space.to_point(values))
    if status != OK:
        reason = (case.problem.python_run and case.problem.python_run.error) or Status(status).advice
        raise FitsweepError(f"The model cannot be simulated at the guess: {reason}.")
    if not study.config.is_fit:
        return _optimum(case, values)
    predicted, observed = case.problem.simulator.simulation.predictions, case.problem.setup.observations
    rows = measured_rows(study, case, observed) | {"predicted": predicted, "residual": observed.value - predicted}
    return _record(case, values, case.problem.evaluation.loss, case.problem.prior_loss, rows)


def simulate_archive(archive: Archive, where: Mapping[str, object]) -> Record:
    fits = read_case(archive, leading_case(archive, where))
    if not archive.study.config.is_fit:
        return _optimum(archive.study.case(fits.index), fits.estimate[fits.ranking[0]])
    case, linear = best_fit(archive.study, fits)
    return _record(case, linear.values, linear.loss, linear.prior_loss, fitted_rows(archive.study, case, linear))


def _record(
    case: FitCase, values: np.ndarray, loss: float, prior_loss: float, columns: Mapping[str, np.ndarray]
) -> Record:
    rows = [dict(zip(columns, cells)) for cells in zip(*(column.tolist() for column in columns.values()))]
    return plain(
        {
            "coords": case.coords,
            "parameters": dict(zip(case.problem.space.names, values)),
            "loss": loss,
            "negative_log_likelihood": loss - prior_loss if case.problem.objective.is_likelihood else None,
            "predictions": rows,
        }
    )


def _optimum(case: FitCase, values: np.ndarray) -> Record:
    record = {"coords": case.coords, "parameters": decided(case.problem, values), "predictions": []}
    return plain(
        record | {"loss": case.problem.loss(case.problem.space.to_point(values))} | describe_optimum(case, values)
    )
