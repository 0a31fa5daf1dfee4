"""Runs of fits: how a worker computes them, and what it returns."""

import itertools
import time
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fitsweep.arrays import Indices, Mask
from fitsweep.estimators.chain import Fit
from fitsweep.status import Status
from fitsweep.study.base import Study
from fitsweep.study.plan import Plan
from fitsweep.study.stages import Work

_STREAM = 2


@dataclass(frozen=True)
class Batch:
    """Finished fits, with a row of each variable for each."""

    fits: Indices
    values: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, rows: Mask | Indices) -> "Batch":
        return Batch(self.fits[rows], {name: column[rows] for name, column in self.values.items()})


@dataclass(frozen=True, eq=False)
class _Columns:
    """Where a case's own parameters lie along the plan's dimensions."""

    parameters: Indices
    noise: list[int]


class Fitted(NamedTuple):
    fit: Fit
    seconds: float
    columns: _Columns


# A bare status stands for a fit that gave no numbers.
Result = Fitted | Status


def join_batches(parts: Sequence[Batch], fits: Indices) -> Batch:
    """One batch of the parts' fits, in the order of `fits`."""
    numbers = np.concatenate([part.fits for part in parts])
    joined = Batch(numbers, {name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values})
    order = np.argsort(numbers)
    return joined[order[np.searchsorted(numbers, fits, sorter=order)]]


def blank_batch(plan: Plan, work: Work, status: Status) -> Batch:
    """The work's fits with this status, and no numbers but those that they were given."""
    values = {name: plan.blank(name, len(work)) for name in plan.variables}
    values["status"][:] = status
    values["guess"][:] = work.guesses
    if work.anchors is not None:
        values[str(plan.anchor_variable)][:] = work.anchors
    return Batch(work.fits, values)


def fit_batch(study: Study, work: Work, seconds: float) -> Batch:
    """At least the first fit, and those after it that begin within `seconds`."""
    deadline, results = time.perf_counter() + seconds, []
    for result in fit_each(study, work):
        if result is not None:
            results.append(result)
            if time.perf_counter() > deadline:
                break
    return as_batch(study.plan, work, results)


def fit_each(study: Study, work: Work) -> Generator[Result | None, None, None]:
    """A result for each fit, computed when it is asked for. None says that a case is set up, and its fits begin."""
    plan = study.plan
    cases, starts = plan.case_of(work.fits), plan.start_of(work.fits)
    for first, stop in itertools.pairwise((0, *(np.flatnonzero(np.diff(cases)) + 1), len(work))):
        anchor = None if work.anchors is None else work.anchors[first]
        if anchor is not None and study.lacks_base_fit(anchor):
            yield from [Status.NO_BASE_FIT] * (stop - first)
            continue
        with np.errstate(all="ignore"):
            case = study.case(int(cases[first]), anchor)
            chain = study.chain(case)
        noise = case.problem.noise_names
        columns = _Columns(case.positions, [plan.inner["noise_parameter"].index(name) for name in noise])
        stream = (study.config.seed, _STREAM, int(case.coords.get("replicate", 0)))
        yield None
        for guess, start in zip(work.guesses[first:stop, case.positions], starts[first:stop].tolist()):
            began = time.perf_counter()
            with np.errstate(all="ignore"):
                fit = chain.fit(guess, (*stream, start))
            yield Fitted(fit, time.perf_counter() - began, columns)


def as_batch(plan: Plan, work: Work, results: Sequence[Result]) -> Batch:
    """The results are those of the first fits of `work`."""
    batch = blank_batch(plan, work[: len(results)], Status.PENDING)
    row = 0
    for _, group in itertools.groupby(results, lambda result: result.columns if isinstance(result, Fitted) else result):
        run = list(group)
        values = {name: column[row : row + len(run)] for name, column in batch.values.items()}
        if fitted := [result for result in run if isinstance(result, Fitted)]:
            _store(fitted, values)
        else:
            values["status"][:] = run
        row += len(run)
    return batch


def _store(results: list[Fitted], values: Mapping[str, np.ndarray]) -> None:
    fits = [result.fit for result in results]
    positions, noise = results[0].columns.parameters, results[0].columns.noise
    for name in values.keys() & {"status", "loss", "iterations", "evaluations", "remark", "message"}:
        values[name][:] = [getattr(fit, name) for fit in fits]
    values["seconds"][:] = [result.seconds for result in results]
    guesses = values["guess"][:, positions]
    values["guess"][:] = np.nan
    values["guess"][:, positions] = guesses
    values["estimate"][:, positions] = [fit.estimate for fit in fits]
    if ranked := [row for row, fit in enumerate(fits) if fit.undetermined is not None]:
        undetermined = np.array([fits[row].undetermined for row in ranked])
        values["undetermined"][np.ix_(np.array(ranked), positions)] = undetermined
        values["rank"][ranked] = len(positions) - undetermined.sum(axis=1)
    if noise:
        values["noise_estimate"][:, noise] = [fit.noise for fit in fits]
    for row, fit in enumerate(fits):
        if fit.trace is not None:
            trace = fit.trace[: values["trace_loss"].shape[1]]
            values["trace_loss"][row, : len(trace)] = trace[:, -1]
            values["trace_estimate"][row][: len(trace), positions] = trace[:, :-1]
