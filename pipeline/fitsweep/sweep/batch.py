"""A worker's task: a run of fits, which ends early when its time is up."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fitsweep.arrays import Indices, Matrix
from fitsweep.estimators.chain import Fit
from fitsweep.status import Status
from fitsweep.sweep.plan import Plan
from fitsweep.sweep.study import Case, Study

_STREAM = 2


@dataclass(frozen=True)
class Work:
    """Fits by number. The rows of `guesses` and `anchors` run along the plan's parameter dimension."""

    fits: Indices
    guesses: Matrix
    anchors: Matrix | None = None

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, rows: slice) -> "Work":
        return Work(self.fits[rows], self.guesses[rows], None if self.anchors is None else self.anchors[rows])


@dataclass(frozen=True)
class Batch:
    """Finished fits, with a row of each variable for each."""

    fits: Indices
    values: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.fits)


def failed_batch(plan: Plan, work: Work, status: Status) -> Batch:
    values = {name: plan.blank(name, len(work)) for name in plan.variables}
    values["status"][:], values["guess"][:] = status, work.guesses
    if work.anchors is not None:
        values["anchor"][:] = work.anchors
    return Batch(work.fits, values)


def fit_batch(study: Study, work: Work, seconds: float) -> Batch:
    """At least the first fit, and those after it that begin within `seconds`."""
    plan, deadline = study.plan, time.perf_counter() + seconds
    values = failed_batch(plan, work, Status.NO_BASE_FIT).values
    cases, row = work.fits // plan.starts, 0
    with np.errstate(all="ignore"):
        for stop in (*(np.flatnonzero(np.diff(cases)) + 1), len(work)):
            row = _fit_case(study, work, range(row, stop), values, deadline)
            if row < stop or time.perf_counter() > deadline:
                break
    return Batch(work.fits[:row], {name: column[:row] for name, column in values.items()})


def _fit_case(study: Study, work: Work, rows: range, values: Mapping[str, np.ndarray], deadline: float) -> int:
    """Returns the row after the last one fitted."""
    index, anchor = (
        int(work.fits[rows.start]) // study.plan.starts,
        None if work.anchors is None else work.anchors[rows.start],
    )
    if anchor is not None and len(anchor) and np.isnan(anchor).all():
        return rows.stop
    case = study.case(index, anchor)
    chain, guesses = study.chain(case), work.guesses[rows.start : rows.stop, case.positions]
    stream = (study.config.seed, _STREAM, int(case.coords.get("replicate", 0)))
    fits, clock = [], [time.perf_counter()]
    for guess, number in zip(guesses, work.fits[rows.start : rows.stop].tolist()):
        fits.append(chain.fit(guess, (*stream, number % study.plan.starts)))
        clock.append(time.perf_counter())
        if clock[-1] > deadline:
            break
    own = {name: column[rows.start : rows.start + len(fits)] for name, column in values.items()}
    own["seconds"][:], own["guess"][:] = np.diff(clock), np.nan
    own["guess"][:, case.positions] = guesses[: len(fits)]
    _store(study.plan, case, fits, own)
    return rows.start + len(fits)


def _store(plan: Plan, case: Case, fits: list[Fit], values: Mapping[str, np.ndarray]) -> None:
    for name in ("status", "loss", "iterations", "evaluations", "remark"):
        values[name][:] = [getattr(fit, name) for fit in fits]
    values["estimate"][:, case.positions] = [fit.estimate for fit in fits]
    if ranked := [row for row, fit in enumerate(fits) if fit.undetermined is not None]:
        undetermined = np.array([fits[row].undetermined for row in ranked])
        values["undetermined"][np.ix_(np.array(ranked), case.positions)] = undetermined
        values["rank"][ranked] = len(case.positions) - undetermined.sum(axis=1)
    if names := case.problem.objective.noise_names(case.problem.setting.observations):
        columns = [plan.inner["noise_parameter"].index(name) for name in names]
        values["noise_estimate"][:, columns] = [fit.noise for fit in fits]
    for row, fit in enumerate(fits):
        if fit.trace is not None:
            trace = fit.trace[: values["trace_loss"].shape[1]]
            values["trace_loss"][row, : len(trace)] = trace[:, -1]
            values["trace_estimate"][row][: len(trace), case.positions] = trace[:, :-1]
