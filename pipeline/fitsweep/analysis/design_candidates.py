"""The experiments that `design` chooses among, and what a fitted model predicts of them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fitsweep.arrays import Indices, Vector
from fitsweep.config.schema import DesignSettings
from fitsweep.data.table import EXPERIMENT, Table
from fitsweep.errors import InputError, suggest, within
from fitsweep.simulate.prediction import adjustable_constants, predict
from fitsweep.simulate.simulator import Prediction
from fitsweep.study.fit_study import FitCase, FitStudy

MOST_CANDIDATES = 20_000


@dataclass(frozen=True)
class Candidate:
    """An existing experiment, with some of its constants, its sampling times or its covariates changed."""

    like: int
    settings: Mapping[str, float]
    name: str = ""


def measured_sets(study: FitStudy, case: FitCase) -> list[tuple[str, ...]]:
    """By default the present responses, alone and with each further quantity that the states determine."""
    settings, quantities = study.config.design, case.bound_model.equations.quantities
    for name in itertools.chain(*settings.measure):
        if name not in quantities:
            advice = suggest(name, quantities, "quantities")
            raise InputError(f"the model has no quantity {name!r}. {advice}", ("design", "measure"))
    observed = case.problem.setup.observations
    present = tuple(observed.responses[response] for response in np.unique(observed.response))
    if settings.measure or settings.vary or settings.candidates:
        return list(settings.measure) or [present]
    states, measured = set(case.bound_model.model.states), {quantities[name] for name in present}
    further = [name for name, node in quantities.items() if node and node not in measured and states & node.symbols]
    return [present, *((*present, name) for name in further)]


def list_candidates(study: FitStudy, case: FitCase) -> list[Candidate]:
    settings, labels, model = study.config.design, study.dataset.labels, case.bound_model.model
    adjustable = [name for name in (*model.constants, *model.covariates) if name.isidentifier()] + [study.independent]
    with within("design"):
        for name in settings.vary:
            if name not in adjustable:
                cure = f"{suggest(name, adjustable)} To vary an initial value, write it as a constant."
                raise InputError(f"{name!r} is not a constant or column of the model. {cure}", ("vary", name))
        for label in settings.like or ():
            if label not in labels:
                advice = suggest(label, labels, "experiments")
                raise InputError(f"there is no experiment {label!r}. {advice}", ("like",))
        rows = _table_rows(study.tables.get("candidates"), adjustable)
        present = np.unique(case.problem.setup.observations.experiment).tolist()
        if settings.like:
            bases = [labels.index(label) for label in settings.like]
        else:
            bases = present[:1] if settings.vary or settings.candidates else present
        if (count := len(bases) * len(rows) * math.prod(map(len, settings.vary.values()))) > MOST_CANDIDATES:
            raise InputError(f"that is {count:,} candidates, and the limit is {MOST_CANDIDATES:,}. Use coarser ranges.")
    grid = [dict(zip(settings.vary, values)) for values in itertools.product(*settings.vary.values())]
    return [Candidate(base, {**cells, **varied}, name) for base in bases for name, cells in rows for varied in grid]


def _table_rows(table: Table | None, adjustable: Sequence[str]) -> list[tuple[str, dict[str, float]]]:
    if table is None:
        return [("", {})]
    columns = {name: table.numbers(name) for name in table.columns if name in adjustable}
    if not columns:
        raise InputError(f"no column is a constant of the model. {suggest('', adjustable)}", place=table.source)
    names = table.labels(EXPERIMENT) if EXPERIMENT in table.columns else [f"line {line}" for line in table.lines]
    cells = [
        {name: float(column[row]) for name, column in columns.items() if not np.isnan(column[row])}
        for row in range(len(table))
    ]
    return list(zip(names, cells))


class Trial:
    """A candidate's points, at each of which every one of `quantities` is predicted."""

    def __init__(
        self, study: FitStudy, candidate: Candidate, quantities: Sequence[str], settings: DesignSettings
    ) -> None:
        observed, time = study.observations, study.independent
        source = observed if candidate.like in observed.experiment or not study.validation else study.validation
        covariates = sorted(
            {name for bound_model in study.bound_models.values() for name in bound_model.model.covariates}
        )
        rows, first = np.unique(source.row[source.experiment == candidate.like], return_index=True)
        points = {name: source.table.numbers(name)[rows] for name in covariates}
        points[time] = source.time[source.experiment == candidate.like][first]
        points = {
            name: np.full(len(rows), candidate.settings.get(name)) if name in candidate.settings else column
            for name, column in points.items()
        }
        distinct = np.unique(np.column_stack([points[name] for name in (time, *covariates)]), axis=0)
        if settings.times and time not in candidate.settings:
            others = np.unique(distinct[:, 1:], axis=0)
            distinct = np.array([(moment, *rest) for moment in sorted(settings.times) for rest in others])
        self.candidate, self.quantities, self.times = candidate, tuple(quantities), distinct[:, 0]
        self.quantity: Indices = np.tile(np.arange(len(quantities)), len(distinct))
        self._covariates = dict(zip(covariates, distinct[:, 1:].T))

    def predict(self, case: FitCase, values: Vector) -> Prediction:
        setup, candidate = case.problem.setup, self.candidate
        # A setting may also be a time, a covariate, or a constant that only a rival has.
        constants = {name: candidate.settings[name] for name in candidate.settings.keys() & adjustable_constants(setup)}
        with within("design"):
            return predict(
                setup,
                values,
                self.quantities,
                self.times,
                covariates=self._covariates,
                experiments=[candidate.like],
                constants=constants,
                sensitivities=True,
            ).flat

    def has_times(self, case: FitCase) -> bool:
        return case.bound_model.model.has_times
