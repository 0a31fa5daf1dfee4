"""A config and its tables, checked as a whole, and able to make the problem of any case."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fitsweep.arrays import Indices, Vector
from fitsweep.config.base import EVERY
from fitsweep.config.schema import Config
from fitsweep.data.dataset import Dataset
from fitsweep.data.observations import Observations, observe
from fitsweep.data.table import Table
from fitsweep.errors import InputError, listing, suggest, within
from fitsweep.estimators.base import Estimator
from fitsweep.estimators.chain import Chain, trace_length
from fitsweep.objectives.problem import Problem
from fitsweep.sweep.declarations import Declaration, declare_models
from fitsweep.sweep.methods import Methods
from fitsweep.sweep.named_cells import resolve_cells
from fitsweep.sweep.plan import MOST_FITS, RESERVED_NAMES, VARIABLES, Label, Plan
from fitsweep.sweep.replicates import Synthesiser, random_stream, resample_experiments, resample_residuals
from fitsweep.sweep.rival import Rival
from fitsweep.sweep.starts import Starts
from fitsweep.sweep.subsets import make_subsets

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Case:
    index: int
    coords: Mapping[str, Label]
    rival: Rival
    values: Mapping[str, float]
    problem: Problem
    stages: tuple[Estimator, ...]
    positions: Indices  # of the problem's parameters along the plan's parameter dimension


class Study:
    def __init__(self, config: Config, tables: Mapping[str, Table]) -> None:
        self.config, self.tables = config, tables
        declarations = declare_models(config)
        resolved, choices = resolve_cells(tables, declarations, config.sweep.values)
        self.dataset = Dataset(resolved, config.data.where)
        self.independent = declarations[0].model.independent
        responses = self._responses(declarations)
        self.rivals = {one.label: Rival(one, config, self.dataset, responses, choices) for one in declarations}
        self.observations = self._observe(self.dataset.measurements, responses)
        self.validation = self._observe(self.dataset.validation, responses) if self.dataset.validation else None
        self.magnitude = float(np.abs(self.observations.value).max()) or 1.0
        self._check_parameters_and_values()
        self.subsets = make_subsets(config.sweep.subsets, self.dataset, self.observations, config.seed)
        self._needs_likelihood = any(one.needs_likelihood for one in declarations)
        self.methods = Methods(config, self.observations, self.dataset.labels, self._needs_likelihood)
        self._synthesiser = self._make_synthesiser()
        rivals = list(self.rivals.values())
        self.guesses = {rival.label: rival.guesses(self.observations) for rival in rivals}
        self.starts = Starts(config.sweep.starts, rivals, list(self.guesses.values()), config.seed)
        noise = (
            name
            for objective in self.methods.objectives.values()
            for rival in rivals
            for name in objective.given_noise_of(rival.declaration.model.noise).noise_names(self.observations)
        )
        parameters = (name for rival in rivals for name in rival.space.names)
        self.plan = make_plan(config, self.methods, self.starts.count, parameters, self.subsets, noise)
        self.positions = {
            rival.label: np.array([self.plan.parameters.index(name) for name in rival.space.names], dtype=np.int64)
            for rival in rivals
        }

    @property
    def resamples_residuals(self) -> bool:
        return "anchor" in self.plan.variables

    def case(self, index: int, anchor: Vector | None = None) -> Case:
        """`anchor` is the fit to the measurements whose residuals a bootstrap replicate resamples."""
        coords = self.plan.coords(index)
        rival = self.rivals[str(coords.get("model", ""))]
        objective = self.methods.objectives[str(coords.get("objective", ""))].given_noise_of(
            rival.declaration.model.noise
        )
        values = {name: float(coords[name]) for name in self.config.sweep.values}
        replicate, observations = int(coords.get("replicate", 0)), self.observations

        def problem_for(observations: Observations) -> tuple[Problem, Indices]:
            setting, places = rival.setting(observations, values, self.magnitude, objective.is_likelihood)
            return Problem(setting, rival.space.take(places), objective), self.positions[rival.label][places]

        if self._synthesiser:
            observations = self._synthesiser.draw(values, random_stream(self.config.seed, replicate))
        if self.subsets:
            observations = observations.take(self.subsets[str(coords["subset"])].entries(observations))
        if replicate and not self._synthesiser:
            random = random_stream(self.config.seed, replicate)
            if self.resamples_residuals:
                assert anchor is not None
                original, positions = problem_for(observations)
                observations = resample_residuals(original, anchor[positions], random)
            else:
                observations = resample_experiments(observations, random)
        problem, positions = problem_for(observations)
        stages = self.methods.stages(str(coords.get("estimator", "")), rival, problem)
        return Case(index, coords, rival, values, problem, stages, positions)

    def chain(self, case: Case) -> Chain:
        return Chain(case.stages, case.problem, self.dataset.index, self.config.trace)

    def prepare(self) -> None:
        """Compile everything that the fits will run, and refuse a method that cannot serve a model or objective."""
        axes = self.plan.axes
        others = {one.name: None for one in self.methods.objectives.values() if not one.is_likelihood}
        if others and self._needs_likelihood:
            log.warning(f"Noise formulas and priors apply to the likelihood only, not to {listing(others)}.")
        counts = [len(labels) if name in ("model", "objective", "estimator") else 1 for name, labels in axes.items()]
        for position in np.ndindex(*counts):
            case = self.case(int(np.ravel_multi_index(position, self.plan.case_shape)) if axes else 0)
            self.methods.require_suitable(str(case.coords.get("estimator", "")), case.stages, case.problem)
            self.chain(case)

    def _responses(self, declarations: list[Declaration]) -> list[str]:
        table, quantities = self.dataset.measurements, {name for one in declarations for name in one.quantities}
        responses = [name for name in table.columns if name in quantities]
        if quantities and not responses:
            raise InputError(
                f"none of the columns ({listing(table.columns)}) is a state, definition or output of the model "
                f"({listing(sorted(quantities))}). Rename a column, or map it in data.columns.",
                place=table.source,
            )
        return [name for name in responses if not np.isnan(table.numbers(name)).all()] or responses

    def _observe(self, table: Table, responses: list[str]) -> Observations:
        observations = observe(table, responses, self.independent, self.dataset.index)
        if not len(observations):
            raise InputError(f"there is no value of {listing(responses)} with a weight above 0.", place=table.source)
        for rival in self.rivals.values():
            rival.check_rows(observations)
        return observations

    def _check_parameters_and_values(self) -> None:
        rivals, replicates = self.rivals.values(), self.config.sweep.replicates
        used = {name for rival in rivals for name in (*rival.model.parameters, *rival.model.constants)}
        used |= {name for rival in rivals if rival.inequalities for name in rival.inequalities.sides.constants}
        for rival in rivals:
            for name in (*self.config.parameters, *rival.declaration.own.parameters):
                if name not in used and name not in rival.declaration.used_names:
                    with rival.declaration.locating("parameters"):
                        raise InputError("no formula uses this parameter. Use it, or remove it.", (name,))
        for name in self.config.derived.keys() - {name for rival in rivals for name in rival.derived.responses}:
            raise InputError("no model has all the names in this formula. Check their spelling.", ("derived", name))
        for key in ("pure_error", "reference_sd"):
            for name in getattr(self.config.statistics, key).keys() - {EVERY, *self.observations.responses}:
                advice = suggest(name, self.observations.responses, "responses")
                raise InputError(f"{name!r} is not measured. {advice}", ("statistics", key, name))
        used |= set(replicates.noise.values() if replicates else ())
        for name in self.config.sweep.values:
            if name in RESERVED_NAMES:
                raise InputError(f"archives use the name {name!r} themselves. Rename it.", ("sweep", "values", name))
            if name not in used:
                advice = suggest(name, sorted(filter(str.isidentifier, used)))
                message = f"{name!r} is not a parameter or constant that the predictions use. {advice}"
                raise InputError(message, ("sweep", "values", name))

    def _make_synthesiser(self) -> Synthesiser | None:
        settings = self.config.sweep.replicates
        with within("sweep", "replicates"):
            if settings and settings.method == "experiments" and len(np.unique(self.observations.experiment)) < 2:
                raise InputError("there is only one experiment to resample. Use method: residuals.", ("method",))
            if settings is None or settings.method != "synthetic":
                return None
            label = settings.model or next(iter(self.rivals))
            if label not in self.rivals:
                raise InputError(
                    f"there is no such model. {suggest(label, filter(None, self.rivals), 'models')}", ("model",)
                )
            return Synthesiser(
                settings, self.rivals[label], self.observations, self.config.sweep.values, self.magnitude
            )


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
