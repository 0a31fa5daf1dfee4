"""What every kind of study supplies: a plan of fits, and the problem of each case."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fitsweep.arrays import Indices, Vector
from fitsweep.config.schema import Config
from fitsweep.data.table import Table
from fitsweep.errors import InputError
from fitsweep.estimators.base import Estimator
from fitsweep.estimators.chain import Chain, trace_length
from fitsweep.objectives.problem import Problem
from fitsweep.study.methods import Methods
from fitsweep.study.plan import MOST_FITS, VARIABLES, Label, Plan
from fitsweep.study.starts import Starts
from fitsweep.study.subsets import Subset


@dataclass(frozen=True)
class Case:
    """One point of the sweep's axes other than the start."""

    index: int
    coords: Mapping[str, Label]
    problem: Problem
    estimators: tuple[Estimator, ...]
    positions: Indices  # of the problem's parameters along the plan's parameter dimension


class Study(ABC):
    """A config and its tables, checked as a whole. A subclass's constructor sets the attributes declared here."""

    # The columns of any tables that only this kind of study reads, by role.
    table_columns: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    plan: Plan
    methods: Methods
    starts: Starts
    positions: Mapping[str, Indices]  # for each model, where its parameters lie along the plan's

    def __init__(self, config: Config, tables: Mapping[str, Table]) -> None:
        self.config, self.tables = config, tables
        self.subsets: Mapping[str, Subset] = {}

    @property
    def resamples_residuals(self) -> bool:
        return "anchor" in self.plan.variables

    @abstractmethod
    def case(self, index: int, anchor: Vector | None = None) -> Case: ...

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
    inner: dict[str, tuple[Label, ...]] = {
        "parameter": tuple(dict.fromkeys(parameters)),
        "noise_parameter": tuple(dict.fromkeys(noise)),
        "iteration": tuple(range(max(map(trace_length, methods.chains.values())) if config.trace else 0)),
    }
    wanted = {
        "noise_estimate": bool(inner["noise_parameter"]),
        "anchor": sweep.replicates is not None and sweep.replicates.method == "residuals",
        "initial_state": False,
        "message": any(model.python for model in (config.model, *(rival.model for rival in sweep.models.values()))),
        **dict.fromkeys(("trace_loss", "trace_estimate"), config.trace),
    }
    plan = Plan(
        axes={name: labels for name, labels in axes.items() if labels},
        starts=starts,
        inner={name: labels for name, labels in inner.items() if labels or name == "parameter"},
        variables=tuple(name for name in VARIABLES if wanted.get(name, True)),
    )
    if plan.fits > MOST_FITS:
        sizes = " × ".join(f"{size:,} {name}" for name, size in zip(plan.dims, plan.shape))
        message = f"that is {plan.fits:,} fits ({sizes}), and the limit is {MOST_FITS:,}. Shorten an axis."
        raise InputError(message, ("sweep",))
    return plan
