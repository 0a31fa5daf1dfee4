"""The experiments that `design` chooses among, and what a fitted model predicts of them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitsweep.arrays import Indices, Vector
from fitsweep.config.schema import DesignSettings
from fitsweep.data.observations import Observations
from fitsweep.data.table import EXPERIMENT, Table
from fitsweep.errors import InputError, suggest, within
from fitsweep.simulate.simulator import Prediction, Simulator
from fitsweep.sweep.study import Case, Study

MOST_CANDIDATES = 20_000


@dataclass(frozen=True)
class Candidate:
    """An existing experiment, with some of its constants, its sampling times or its covariates changed."""

    like: int
    settings: Mapping[str, float]
    name: str = ""


def measured_sets(study: Study, case: Case) -> list[tuple[str, ...]]:
    """By default the present responses, alone and with each further quantity that the states determine."""
    quantities, observed = case.rival.equations.quantities, case.problem.setting.observations
    for name in (name for names in study.config.design.measure for name in names if name not in quantities):
        raise InputError(
            f"the model has no quantity {name!r}. {suggest(name, quantities, 'quantities')}", ("design", "measure")
        )
    present = tuple(observed.responses[response] for response in np.unique(observed.response))
    states, known = set(case.rival.model.states), {quantities[name] for name in present}
    further = [name for name, node in quantities.items() if node not in known and states & node.symbols]
    settings = study.config.design
    if settings.measure or settings.vary or settings.candidates:
        return list(settings.measure) or [present]
    return [present, *((*present, name) for name in further)]


def list_candidates(study: Study, case: Case) -> list[Candidate]:
    settings, labels, model = study.config.design, study.dataset.labels, case.rival.model
    adjustable = [name for name in (*model.constants, *model.covariates) if name.isidentifier()] + [study.independent]
    with within("design"):
        for name in settings.vary.keys() - adjustable:
            cure = "To vary an initial value, write it as a constant."
            raise InputError(
                f"{name!r} is not a constant or column of the model. {suggest(name, adjustable)} {cure}", ("vary", name)
            )
        for label in set(settings.like or ()).difference(labels):
            raise InputError(f"there is no experiment {label!r}. {suggest(label, labels, 'experiments')}", ("like",))
        rows = _table_rows(study.tables.get("candidates"), adjustable)
        present = np.unique(case.problem.setting.observations.experiment).tolist()
        bases = [labels.index(label) for label in settings.like or ()] or (
            present[:1] if settings.vary or settings.candidates else present
        )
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

    def __init__(self, study: Study, candidate: Candidate, quantities: Sequence[str], settings: DesignSettings) -> None:
        observed, time = study.observations, study.independent
        source = observed if candidate.like in observed.experiment or not study.validation else study.validation
        covariates = sorted({name for rival in study.rivals.values() for name in rival.model.covariates})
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
        row = np.repeat(np.arange(len(distinct)), len(quantities))
        self.quantity: Indices = np.tile(np.arange(len(quantities)), len(distinct))
        table = Table("<candidate>", dict(zip(covariates, distinct[:, 1:].T)), np.arange(len(distinct)))
        ones = np.ones(len(row))
        self._observations = Observations(
            table,
            self.quantities,
            np.full(len(row), candidate.like),
            self.times[row],
            row,
            self.quantity,
            ones,
            ones,
            ones < 0,
        )

    def predict(self, case: Case, values: Vector) -> Prediction:
        setting, model = case.problem.setting, case.rival.equations.predicting(self.quantities)
        constants = {**case.rival.constants_of(model), **setting.constants}
        constants |= {
            name: np.full(len(constants[name]), value)
            for name, value in self.candidate.settings.items()
            if name in constants
        }
        if model.states and self.times.min() < model.start:
            raise InputError(f"a time is before the model's start, {model.start:g}.", ("design", "times"))
        return Simulator(replace(setting, model=model, observations=self._observations, constants=constants)).predict(
            values
        )

    def has_times(self, case: Case) -> bool:
        return case.rival.model.has_times
