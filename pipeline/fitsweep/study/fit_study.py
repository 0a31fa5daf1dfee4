"""The default kind of study: models fitted to measurements."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fitsweep.arrays import Indices, Vector
from fitsweep.config.schema import Config
from fitsweep.data.dataset import Dataset
from fitsweep.data.observations import Observations, observe
from fitsweep.data.table import Table
from fitsweep.errors import InputError, listing, suggest, within
from fitsweep.estimators.chain import Chain
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.verification import FitVerifier
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.study.base import Case, Study, make_plan
from fitsweep.study.bootstrap import bootstrap_stages
from fitsweep.study.bound_model import BoundModel
from fitsweep.study.declarations import Declaration, declare_models
from fitsweep.study.late_start import LateStart, find_late_start
from fitsweep.study.methods import Methods
from fitsweep.study.name_checks import check_names
from fitsweep.study.named_cells import resolve_cells
from fitsweep.study.replicates import Synthesiser, random_stream, resample_experiments, resample_residuals
from fitsweep.study.stages import FinishedFits, Stage
from fitsweep.study.starts import Starts
from fitsweep.study.subsets import make_subsets

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FitCase(Case):
    problem: FitProblem
    bound_model: BoundModel


class FitStudy(Study):
    def __init__(self, config: Config, tables: Mapping[str, Table]) -> None:
        super().__init__(config, tables)
        declarations = declare_models(config)
        resolved, choices = resolve_cells(tables, declarations, config.sweep.values)
        self.dataset = Dataset(resolved, config.data.where)
        self.independent = declarations[0].model.independent
        responses = self._responses(declarations)
        self.bound_models = {
            declaration.label: BoundModel(declaration, config, self.dataset, responses, choices)
            for declaration in declarations
        }
        self.observations = self._observe(self.dataset.measurements, responses)
        self.validation = self._observe(self.dataset.validation, responses) if self.dataset.validation else None
        self.magnitude = float(np.abs(self.observations.value).max()) or 1.0
        check_names(config, list(self.bound_models.values()), responses)
        self.subsets = make_subsets(config.sweep.subsets, self.dataset, self.observations, config.seed)
        self._needs_likelihood = any(declaration.needs_likelihood for declaration in declarations)
        self.methods = Methods(config, self.observations, self.dataset.labels, self._needs_likelihood)
        self._synthesiser = self._make_synthesiser()
        bound_models = list(self.bound_models.values())
        self.guesses = {bound_model.label: bound_model.guesses(self.observations) for bound_model in bound_models}
        self.starts = Starts(config.sweep.starts, bound_models, list(self.guesses.values()), config.seed)
        noise = (
            name
            for objective in self.methods.objectives.values()
            for bound_model in bound_models
            for name in objective.given_noise_of(bound_model.declaration.model.noise).noise_names(self.observations)
        )
        parameters = (name for bound_model in bound_models for name in bound_model.space.names)
        self.plan = make_plan(config, self.methods, self.starts.count, parameters, self.subsets, noise)
        replicates = config.sweep.replicates
        self.resamples_residuals = replicates is not None and replicates.method == "residuals"
        if self.resamples_residuals:
            self.plan = self.plan.storing("anchor")
        self.positions = {
            bound_model.label: np.array(
                [self.plan.parameters.index(name) for name in bound_model.space.names], dtype=np.int64
            )
            for bound_model in bound_models
        }

    def stages(self, finished: FinishedFits) -> Iterator[Stage]:
        return bootstrap_stages(self, finished) if self.resamples_residuals else super().stages(finished)

    def unanchored_cases(self, cases: Indices) -> Indices:
        return self.plan.moved_to("replicate", 0, cases) if self.resamples_residuals else cases

    def lacks_base_fit(self, anchor: Vector) -> bool:
        return self.resamples_residuals and len(anchor) > 0 and bool(np.isnan(anchor).all())

    def case(self, index: int, anchor: Vector | None = None) -> FitCase:
        """In a residual bootstrap, `anchor` is the estimate whose residuals a replicate resamples."""
        coords = self.plan.coords(index)
        bound_model = self.bound_models[str(coords.get("model", ""))]
        objective = self.methods.objectives[str(coords.get("objective", ""))]
        objective = objective.given_noise_of(bound_model.declaration.model.noise)
        values = {name: float(coords[name]) for name in self.config.sweep.values}
        replicate = int(coords.get("replicate", 0))

        def problem_for(observations: Observations) -> tuple[FitProblem, Indices]:
            setup, places = bound_model.setup(observations, values, self.magnitude, objective.is_likelihood)
            setup, places = self._starting_from(anchor, index, bound_model, setup, places)
            problem = FitProblem(setup, bound_model.space.take(places), objective)
            return problem, self.positions[bound_model.label][places]

        observations = self.observations
        if self._synthesiser:
            observations = self._synthesiser.draw(values, random_stream(self.config.seed, replicate))
        observations = self._select(observations, index)
        if replicate and not self._synthesiser:
            random = random_stream(self.config.seed, replicate)
            if self.resamples_residuals:
                assert anchor is not None
                original, positions = problem_for(observations)
                observations = resample_residuals(original, anchor[positions], random)
            else:
                observations = resample_experiments(observations, random)
        problem, positions = problem_for(observations)
        estimators = self.methods.estimators(str(coords.get("estimator", "")), bound_model, problem)
        return FitCase(index, coords, problem, estimators, positions, bound_model)

    def chain(self, case: Case) -> Chain:
        assert isinstance(case, FitCase)
        verifier = FitVerifier(case.problem) if self.config.verify else None
        return Chain(case.estimators, case.problem, self.dataset.index, self.config.trace, verifier)

    def late_start(self, model: str | None = None) -> LateStart | None:
        starts_at_default = (
            bound.model.states and bound.model.has_times and not bound.declaration.model.start_is_given
            for label, bound in self.bound_models.items()
            if model in (None, label)
        )
        if not any(starts_at_default):
            return None
        return find_late_start(self.observations, self.independent, self.dataset.labels)

    def prepare(self) -> None:
        others = {objective.name: None for objective in self.methods.objectives.values() if not objective.is_likelihood}
        if others and self._needs_likelihood:
            log.warning(f"Noise formulas and priors apply to the likelihood only, not to {listing(others)}.")
        super().prepare()

    def _select(self, observations: Observations, index: int) -> Observations:
        """The observations that this case fits."""
        if not self.subsets:
            return observations
        subset = self.subsets[str(self.plan.coords(index)["subset"])]
        return observations.take(subset.entries(observations))

    def _starting_from(
        self, anchor: Vector | None, index: int, bound_model: BoundModel, setup: SimulationSetup, places: Indices
    ) -> tuple[SimulationSetup, Indices]:
        """The simulation and its parameters' places, for a subclass whose cases begin where another ended."""
        return setup, places

    def _responses(self, declarations: list[Declaration]) -> list[str]:
        table = self.dataset.measurements
        quantities = {name for declaration in declarations for name in declaration.quantities}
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
        for bound_model in self.bound_models.values():
            bound_model.check_rows(observations)
        return observations

    def _make_synthesiser(self) -> Synthesiser | None:
        settings = self.config.sweep.replicates
        with within("sweep", "replicates"):
            if settings and settings.method == "experiments" and len(np.unique(self.observations.experiment)) < 2:
                raise InputError("there is only one experiment to resample. Use method: residuals.", ("method",))
            if settings is None or settings.method != "synthetic":
                return None
            label = settings.model or next(iter(self.bound_models))
            if label not in self.bound_models:
                raise InputError(
                    f"there is no such model. {suggest(label, filter(None, self.bound_models), 'models')}", ("model",)
                )
            return Synthesiser(
                settings, self.bound_models[label], self.observations, self.config.sweep.values, self.magnitude
            )
