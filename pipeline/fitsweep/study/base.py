"""What every kind of study supplies: a plan of fits, the problem of each case, and the stages of its run."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.config.schema import Config
from fitsweep.data.table import Table
from fitsweep.estimators.base import Estimator
from fitsweep.estimators.chain import Chain, trace_length
from fitsweep.objectives.problem import Problem
from fitsweep.study.late_start import LateStart
from fitsweep.study.methods import Methods
from fitsweep.study.plan import VARIABLES, Label, Plan
from fitsweep.study.stages import FinishedFits, Stage, Work, pending_fits_stage
from fitsweep.study.subsets import Subset


@dataclass(frozen=True)
class Case:
    """One point of the sweep's axes other than the start."""

    index: int
    coords: Mapping[str, Label]
    problem: Problem
    estimators: tuple[Estimator, ...]
    positions: Indices  # of the problem's parameters along the plan's parameter dimension


class StartingPoints(Protocol):
    count: int

    def draw(self, number: int) -> Matrix:
        """For the model of this number, a row for each start."""


class Study(ABC):
    """A config and its tables, checked as a whole. A subclass's constructor sets the attributes declared here."""

    # The columns of any tables that only this kind of study reads, by role.
    table_columns: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    # The command that runs it.
    command: ClassVar[str] = "run"
    # The function that says what has changed since an archive was stored, and refuses what that cannot grow by.
    # It is named rather than imported, since archives are a layer above.
    growth_rule: ClassVar[str] = "fitsweep.archive.changes:changed_sections"

    # What the user is told after a run.
    notes: tuple[str, ...] = ()
    plan: Plan
    methods: Methods
    starts: StartingPoints
    positions: Mapping[str, Indices]  # for each model, where its parameters lie along the plan's

    def __init__(self, config: Config, tables: Mapping[str, Table]) -> None:
        self.config, self.tables = config, tables
        self.subsets: Mapping[str, Subset] = {}

    @abstractmethod
    def case(self, index: int, anchor: Vector | None = None) -> Case:
        """`anchor` is what the case takes from finished fits, if its stage gives it anything."""

    def stages(self, finished: FinishedFits) -> Iterator[Stage]:
        """What remains to be done. Each stage is asked for once `finished` has the fits of the one before."""
        yield pending_fits_stage("fit", finished, self.work)

    def unanchored_cases(self, cases: Indices) -> Indices:
        """For each case, the likest one that needs no finished fit."""
        return cases

    def lacks_base_fit(self, anchor: Vector) -> bool:
        """Whether the fit that a case with this anchor should be made from has failed."""
        return False

    def late_start(self, model: str | None = None) -> LateStart | None:
        """Set if the model of this label, or else any, is integrated from the default start to far later data."""
        return None

    def work(self, fits: Indices, anchors: Matrix | None = None) -> Work:
        """These fits, each from the guess that its start has in every case."""
        models = self.plan.position_along("model", self.plan.case_of(fits))
        return Work(fits, self._start_table[models, self.plan.start_of(fits)], anchors)

    @functools.cached_property
    def _start_table(self) -> np.ndarray:
        """The guesses by model, start and the plan's parameter."""
        table = np.full((len(self.positions), self.plan.starts, len(self.plan.parameters)), np.nan)
        for number, positions in enumerate(self.positions.values()):
            table[number][:, positions] = self.starts.draw(number)
        return table

    def chain(self, case: Case) -> Chain:
        return Chain(case.estimators, case.problem, {}, self.config.trace)

    def prepare(self) -> None:
        """Compile everything that the fits will run, and refuse a method that cannot serve a model or objective."""
        axes = self.plan.axes
        counts = [len(labels) if name in ("model", "objective", "estimator") else 1 for name, labels in axes.items()]
        for position in np.ndindex(*counts):
            case = self.case(int(np.ravel_multi_index(position, self.plan.case_shape)) if axes else 0)
            self.methods.require_suitable(str(case.coords.get("estimator", "")), case.estimators, case.problem)
            self.chain(case)


def make_plan(
    config: Config,
    methods: Methods,
    starts: int,
    parameters: Iterable[str],
    subsets: Iterable[str] = (),
    noise: Iterable[str] = (),
) -> Plan:
    sweep = config.sweep
    axes: dict[str, tuple[Label, ...]] = {
        "model": tuple(sweep.models),
        "objective": tuple(sweep.objectives),
        "estimator": tuple(sweep.estimators),
        "subset": tuple(subsets),
        **sweep.values,
        "replicate": tuple(range(sweep.replicates.count if sweep.replicates else 0)),
    }
    plan = Plan(
        axes={name: labels for name, labels in axes.items() if labels},
        starts=starts,
        inner={"parameter": tuple(dict.fromkeys(parameters))},
        variables=tuple(name for name, variable in VARIABLES.items() if not variable.is_optional),
    )
    if noise_parameters := tuple(dict.fromkeys(noise)):
        plan = plan.storing("noise_estimate", noise_parameter=noise_parameters)
    if config.trace:
        iterations = tuple(range(max(map(trace_length, methods.chains.values()))))
        plan = plan.storing("trace_loss", iteration=iterations).storing("trace_estimate")
    if any(model.python for model in (config.model, *(rival.model for rival in sweep.models.values()))):
        plan = plan.storing("message")
    return plan.within_limit()
