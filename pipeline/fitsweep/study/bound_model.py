"""One model, joined to the data: its equations, its free parameters and its constants."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fitsweep.arrays import Indices, Vector
from fitsweep.config.base import EVERY
from fitsweep.config.parameters import ParameterSettings, ends
from fitsweep.config.schema import Config
from fitsweep.data.dataset import Experiments
from fitsweep.data.inputs import Inputs, tabulate
from fitsweep.data.observations import Observations
from fitsweep.data.table import EXPERIMENT
from fitsweep.errors import InputError, listing, suggest
from fitsweep.model.builtin import BUILTIN_MODELS
from fitsweep.model.constraints import state_inequalities
from fitsweep.model.equations import Equations, Vocabulary
from fitsweep.model.graph import Node
from fitsweep.model.symbolic import SymbolicModel, choice_names
from fitsweep.objectives.space import Space
from fitsweep.simulate.simulation_setup import PointsT, SimulationSetup
from fitsweep.study.declarations import Declaration
from fitsweep.study.named_cells import Choices


class BoundModel:
    """`space` has a place for each shared parameter, and for each experiment of a `per: experiment` one."""

    def __init__(
        self, declaration: Declaration, config: Config, dataset: Experiments, responses: Sequence[str], choices: Choices
    ) -> None:
        self.declaration = declaration
        self.label = declaration.label
        self._config = config
        self._dataset = dataset
        settings = declaration.model
        self._choices = {name: choices[name] for name in choices.keys() & declaration.used_names}
        self._promoted = self._fixed_columns() if settings.odes else {}
        defined = {*declaration.quantities, *declaration.parameters, settings.independent, EXPERIMENT}
        inputs = [name for name in (dataset.inputs.columns if dataset.inputs else ()) if name in declaration.used_names]
        vocabulary = Vocabulary(
            parameters=tuple(declaration.parameters),
            constants={*dataset.experiments.columns, *self._promoted, *config.sweep.values} - defined,
            covariates=set(dataset.row_columns) - {EXPERIMENT},
            inputs=[name for name in inputs if name not in (settings.independent, EXPERIMENT, *responses)],
            choices=self._choices,
        )
        if settings.start == "first":
            self.start_times = dataset.first_times(settings.independent, responses)
        else:
            self.start_times = np.full(len(dataset.labels), settings.start)
        with declaration.locating("model"):
            self.equations = Equations(settings.model_copy(update={"start": float(self.start_times.min())}), vocabulary)
        self.model = self._predicting(responses, with_noise=True)
        self._noiseless = self._predicting(responses, with_noise=False)
        self.inputs = self._tabulate(vocabulary.inputs)
        self.free = {
            name: declaration.parameters[name] for name in self.model.parameters if name not in config.sweep.values
        }
        self._lay_out_parameters()
        self.constants = self.constant_values(self.model.constants)
        self.inequalities = state_inequalities(config.constraints, self.equations, self.model)
        if self.inequalities:
            self._check_constraint_times()
            self.constants |= self.constant_values(self.inequalities.sides.constants)
        self.derived = self.equations.deriving(config.derived, self.model, skip_unknown=bool(self.label))
        self.constants |= self.constant_values(self.derived.constants)

    def _predicting(self, responses: Sequence[str], with_noise: bool) -> SymbolicModel:
        settings = self.declaration.model
        with self.declaration.locating("model"):
            if not (settings.odes or settings.outputs or settings.python):
                raise InputError("a model needs `odes`, `outputs`, or both.")
            if missing := [name for name in responses if name not in self.equations.quantities]:
                raise InputError(f"it does not predict {missing[0]!r}, as its rivals do. Add that to its outputs.")
        return self.equations.predicting(responses, with_noise)

    def experiment_labels(self, experiments: Indices) -> list[str]:
        return [self._dataset.labels[experiment] for experiment in experiments]

    def setup(
        self, observations: PointsT, values: Mapping[str, float], magnitude: float, with_noise: bool = True
    ) -> tuple[SimulationSetup[PointsT], Indices]:
        """For these observations, with the swept `values`; and the places in `space` that they depend on.

        Without the noise formulas, the parameters that only they use are left out.
        """
        model = self.model if with_noise else self._noiseless
        unused = dict.fromkeys(self.free.keys() & (self.model.symbols - model.symbols), np.nan)
        columns = {name: column for name, column in self._columns.items() if name not in unused}
        present = np.unique(observations.experiment)
        places = np.unique(np.concatenate([np.zeros(0, np.int64), *(column[present] for column in columns.values())]))
        count = len(self._dataset.labels)
        setup = SimulationSetup(
            source=self,
            model=model,
            observations=observations,
            constants={
                **self.constants,
                **{name: np.full(count, value) for name, value in {**unused, **values}.items()},
            },
            columns={
                name: np.searchsorted(places, column).clip(max=len(places) - 1) for name, column in columns.items()
            },
            typical=self._typical[places],
            magnitude=magnitude,
            inputs=self.inputs,
            solver=self._config.solver,
            bounds=(self.space.lower[places], self.space.upper[places]),
            inequalities=self.inequalities,
            start=self.start_times,
        )
        return setup, places

    def guesses(self, observations: Observations) -> Vector:
        """For each place, NaN where there is none."""
        return self.guesses_at_scale(float(np.abs(observations.value).max()), float(observations.time.max()))

    def guesses_at_scale(self, magnitude: float, duration: float) -> Vector:
        """A built-in model makes its guesses from the largest value and the last time."""
        builtin = self.declaration.model.builtin
        defaults = BUILTIN_MODELS[builtin].guess(magnitude, duration) if builtin else {}
        given = [
            defaults.get(name, np.nan) if self.free[name].guess is None else self.free[name].guess
            for name in self.owners
        ]
        return np.clip(np.array(given, dtype=float), self.space.lower, self.space.upper)

    def check_rows(self, observations: Observations) -> None:
        """That every row with a value has what the model needs to predict it."""
        table, time = observations.table, self.declaration.model.independent
        for name in (*([time] if self.model.has_times else []), *self.model.covariates):
            if name not in table.columns:
                raise InputError(
                    f"there is no column {name!r} among {listing(table.columns)}. Add it, or name it in data.columns.",
                    place=table.source,
                )
            used = table.take(np.unique(observations.row))
            used.refuse(
                np.isnan(used.numbers(name)), f"this row has a measurement but no {name.split()[0]!r}. Fill it in."
            )
            if name == time and self.model.lags:
                used.refuse(
                    np.isinf(used.numbers(name)),
                    "lagged states cannot be combined with steady states. Give a long finite time.",
                )
            if name == time and self.model.states:
                self._check_times(observations)

    def _check_times(self, observations: Observations) -> None:
        starts, settings = self.start_times[observations.experiment], self.declaration.model
        if not len(early := np.flatnonzero(observations.time < starts)):
            return
        entry = early[observations.row[early].argmin()]
        cure = "Set model.start to an earlier time" + (
            "" if settings.start == "first" else ", or to `first` for each experiment's first time"
        )
        message = f"this {settings.independent} is before the model's start, {starts[entry]:.15g}. {cure}."
        raise InputError(message, place=observations.describe(entry)[0])

    def _check_constraint_times(self) -> None:
        """They hold in every experiment."""
        latest = int(self.start_times.argmax())
        label, start = self._dataset.labels[latest], self.start_times[latest]
        for number, constraint in enumerate(self._config.constraints):
            if constraint.times and self.model.states and min(constraint.times) < start:
                message = (
                    f"a time is before {start:.15g}, where `model.start: first` starts the experiment {label!r}. "
                    "Give later times, or count each experiment's time from its start with data.time: {origin: first}."
                )
                raise InputError(message, ("constraints", number, "times"))

    @property
    def constant_names(self) -> set[str]:
        return self.equations.constant_names

    def models_of(self, quantities: Sequence[str] | Mapping[str, Node], dynamics: SymbolicModel) -> list[SymbolicModel]:
        """What predicts these quantities from the states of `dynamics`: its formulas, its Python function, or both."""
        if isinstance(quantities, Mapping):
            return [self.equations.evaluating(quantities, dynamics)] if quantities else []
        known = self.derived.formulas | self.equations.quantities
        for name in quantities:
            if name not in known:
                advice = suggest(name, known, "quantities")
                raise InputError(f"the model has no quantity {name!r}. {advice}", ("quantities",))
        formulas = {name: node for name in quantities if (node := known[name]) is not None}
        models = self.models_of(formulas, dynamics)
        if from_python := [name for name in quantities if name not in formulas]:
            models.append(replace(dynamics, responses=tuple(from_python)))
        return models

    def changed_constants(self, values: Mapping[str, float]) -> dict[str, Vector]:
        """The entries of a setup's `constants` that give every experiment these values."""
        count = len(self._dataset.labels)
        return {name: np.full(count, value) for name, value in self._as_plain_numbers(values).items()}

    def _as_plain_numbers(self, values: Mapping[str, float]) -> dict[str, float]:
        """With the two columns that stand for each one whose cells may hold names."""
        numbers = dict(values)
        for column in self._choices.keys() & values.keys():
            numbers |= dict(zip(choice_names(column), (values[column], 0.0)))
        return numbers

    def constant_values(self, names: Iterable[str]) -> dict[str, Vector]:
        """A value per experiment. A cell of the experiments table overrides the model's constant."""
        table, declared = self._dataset.experiments, self._as_plain_numbers(self.declaration.model.constants)
        constants = dict(self.inputs.ranges)
        for name in sorted(set(names) - {*constants, *self._config.sweep.values}):
            if name in self.declaration.parameters:
                raise InputError(f"this needs the parameter {name!r}, which is not fitted here.")
            values = np.full(len(table), declared.get(name, np.nan))
            if name in table.columns:
                values = np.where(np.isnan(table.numbers(name)), values, table.numbers(name))
            constants[name] = self._promoted.get(name, values)
            table.refuse(np.isnan(constants[name]), f"this experiment has no {name.split()[0]!r}. Fill the cell in.")
        return constants

    def _fixed_columns(self) -> dict[str, Vector]:
        declaration, dataset = self.declaration, self._dataset
        taken = {
            *declaration.quantities,
            *declaration.parameters,
            *declaration.model.constants,
            *dataset.experiments.columns,
        }
        taken |= {declaration.model.independent, *(dataset.inputs.columns if dataset.inputs else ())}
        names = (declaration.used_names - taken).intersection(dataset.row_columns)
        chosen = {part for name in names & self._choices.keys() for part in choice_names(name)}
        return dataset.fixed_within_experiments(names - self._choices.keys() | chosen)

    def _tabulate(self, names: Collection[str]) -> Inputs:
        table = self._dataset.inputs
        time = self.declaration.model.independent
        interpolation = self._config.data.interpolation
        if table is not None and time not in table.columns:
            raise InputError(f"there is no column {time!r}. Add it, or name it in data.columns.", place=table.source)
        known = [name for name in (table.columns if table else ()) if name not in (time, EXPERIMENT)]
        for name in interpolation:
            if name != EVERY and name not in known:
                advice = suggest(name, known, "inputs")
                raise InputError(f"{name!r} is not an input. {advice}", ("data", "interpolation", name))
        held = {name: interpolation.get(name, interpolation.get(EVERY)) == "hold" for name in names}
        return tabulate(table, time, held, self._dataset.labels)

    def _lay_out_parameters(self) -> None:
        labels, measured = self._dataset.labels, self._dataset.fitted_labels
        names: list[str] = []
        self.owners: list[str] = []
        self._columns: dict[str, Indices] = {}
        for name, settings in self.free.items():
            spelled = [f"{name}[{label}]" for label in labels if label in measured] if settings.per else [name]
            self._columns[name] = len(names) + np.arange(len(labels)).clip(max=len(spelled) - 1)
            names += spelled
            self.owners += [name] * len(spelled)
        each = [self.free[name] for name in self.owners]
        lower, upper = np.array([ends(settings.bounds) for settings in each]).reshape(-1, 2).T
        is_log = np.array([settings.is_log for settings in each], dtype=bool)
        lower = np.maximum(lower, np.where(is_log, 0.0, -np.inf))
        priors = tuple(settings.prior for settings in each)
        self.space = Space(tuple(names), lower, upper.copy(), is_log, priors)
        self._typical = np.array([self._least_magnitude(settings) for settings in each], dtype=float)

    def _least_magnitude(self, settings: ParameterSettings) -> float:
        """A linear parameter may pass through zero, where its own value says nothing of its size."""
        if settings.is_log:
            return 1e-300
        if settings.guess:
            return abs(settings.guess)
        low, high = ends(settings.start_range or settings.bounds)
        # Bounds may be far too wide, which costs an integrator a few steps but ruins a finite difference.
        if self.model.python or self._config.solver.scaling == "measurements":
            return min(0.1 * (high - low), 1.0)
        sizes = [size for size in (high - low, abs(low), abs(high)) if 0 < size < np.inf]
        return 0.1 * sizes[0] if sizes else 1.0
