"""A model with a goal to minimise or maximise, in one experiment."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.config.schema import Config
from fitsweep.data.dataset import ONLY_EXPERIMENT, Experiments, matching_cells
from fitsweep.data.points import points_at
from fitsweep.data.table import EXPERIMENT, Table
from fitsweep.errors import InputError, Key, suggest, within
from fitsweep.estimators.chain import Chain
from fitsweep.kinds.optimum.problem import GoalProblem
from fitsweep.kinds.optimum.verification import GoalVerifier
from fitsweep.model.symbolic import SymbolicModel
from fitsweep.study.base import Case, Study, make_plan
from fitsweep.study.bound_model import BoundModel
from fitsweep.study.declarations import declare_models
from fitsweep.study.methods import Methods
from fitsweep.study.name_checks import check_names
from fitsweep.study.named_cells import resolve_cells
from fitsweep.study.starts import Starts

log = logging.getLogger(__name__)

# With no measured values to go by, quantities are taken to be of this size.
MAGNITUDE = 1.0


@dataclass(frozen=True)
class GoalCase(Case):
    problem: GoalProblem
    bound_model: BoundModel


class OptimumStudy(Study):
    def __init__(self, config: Config, tables: Mapping[str, Table]) -> None:
        super().__init__(config, tables)
        assert config.optimise is not None
        _refuse_settings_of_fits(config)
        (declaration,) = declare_models(config)
        settings, time = declaration.model, config.optimise.at
        if settings.python:
            message = "a goal needs a model of formulas. Fit the Python model to a table of targets."
            raise InputError(message, ("optimise",))
        if settings.odes and not settings.steady_state:
            if time is None:
                raise InputError("say `at` what time the goal is read, or set model.steady_state.", ("optimise",))
            if settings.start != "first" and time < settings.start:
                message = f"this is before the model's start, {settings.start:g}. Set model.start."
                raise InputError(message, ("optimise", "at"))
        resolved, choices = resolve_cells(tables, [declaration], config.sweep.values)
        self._experiment = _OneExperiment(resolved, config.data.where)
        bound_model = _ModelWithGoal(declaration, config, self._experiment, (), choices)
        check_names(config, [bound_model], ())
        self._point = points_at(bound_model.model.responses, np.zeros(1, np.int64), np.array([time or 0.0]))
        self.bound_models: dict[str, BoundModel] = {"": bound_model}
        self.guesses = {"": bound_model.guesses_at_scale(MAGNITUDE, time or 0.0)}
        self.methods = Methods(config, None, self._experiment.labels)
        # With no residuals to tell how far is far, a search that starts near zero takes its start for a minimum.
        even = config.sweep.starts.model_copy(update={"magnitudes": "even"})
        self.starts = Starts(even, [bound_model], [self.guesses[""]], config.seed)
        self.plan = make_plan(config, self.methods, self.starts.count, bound_model.space.names)
        self.positions = {"": np.arange(len(bound_model.space))}

    def case(self, index: int, anchor: Vector | None = None) -> GoalCase:
        coords, bound_model = self.plan.coords(index), self.bound_models[""]
        values = {name: float(coords[name]) for name in self.config.sweep.values}
        setup, places = bound_model.setup(self._point, values, MAGNITUDE)
        problem = GoalProblem(setup, bound_model.space.take(places), list(bound_model.equations.quantities))
        estimators = self.methods.chains[str(coords.get("estimator", ""))]
        return GoalCase(index, coords, problem, estimators, places, bound_model)

    def chain(self, case: Case) -> Chain:
        assert isinstance(case, GoalCase)
        verifier = GoalVerifier(case.problem) if self.config.verify else None
        return Chain(case.estimators, case.problem, {self._experiment.labels[0]: 0}, self.config.trace, verifier)

    def prepare(self) -> None:
        if self.bound_models[""].declaration.needs_likelihood:
            log.warning("Noise formulas and priors apply to the likelihood only, not to a goal.")
        super().prepare()


class _ModelWithGoal(BoundModel):
    """Its only response is the loss."""

    def _predicting(self, responses: Sequence[str], with_noise: bool) -> SymbolicModel:
        assert self._config.optimise is not None
        with within("optimise"):
            return self.equations.computing("goal", self._config.optimise.loss)


class _OneExperiment(Experiments):
    """The constants and inputs under which the goal is sought."""

    def __init__(self, tables: Mapping[str, Table], where: Mapping[str, Sequence[str]]) -> None:
        self.inputs = tables.get("inputs")
        self.experiments = tables.get("experiments") or Table("data.experiments", {}, np.ones(1, np.int64))
        for column, values in where.items():
            with within("data", "where", column):
                self.experiments = _selected(self.experiments, column, values)
        if len(self.experiments) > 1:
            message = "a goal is sought in one experiment, but there are several. Pick one with data.where."
            raise InputError(message, place=self.experiments.source)
        is_named = EXPERIMENT in self.experiments.columns
        self.labels = (self.experiments.labels(EXPERIMENT)[0] if is_named else ONLY_EXPERIMENT,)

    @property
    def fitted_labels(self) -> Collection[str]:
        return self.labels

    @property
    def row_columns(self) -> Collection[str]:
        return ()

    def fixed_within_experiments(self, names: Collection[str]) -> dict[str, Vector]:
        return {}

    def first_times(self, time: str, responses: Collection[str]) -> Vector:
        raise InputError(
            "`first` is the time of a measurement, and a goal has none. Give a number.", ("model", "start")
        )


def _selected(experiments: Table, column: str, values: Sequence[str]) -> Table:
    if column not in experiments.columns:
        raise InputError(f"there is no column {column!r}. {suggest(column, experiments.columns, 'columns')}")
    cells = experiments.labels(column)
    for value in values:
        if not matching_cells(cells, column, [value]).any():
            raise InputError(f"no experiment has {column} = {value}. {suggest(value, filter(None, cells), 'values')}")
    return experiments.take(matching_cells(cells, column, values))


def _refuse_settings_of_fits(config: Config) -> None:
    settings: dict[Key, object] = {
        ("objective",): config.objective,
        ("track",): config.track,
        ("data", "measurements"): config.data.measurements,
        ("data", "validation"): config.data.validation,
    }
    for axis in ("objectives", "subsets", "replicates", "models"):
        settings["sweep", axis] = getattr(config.sweep, axis)
    for key, setting in settings.items():
        if setting:
            raise InputError("this belongs to a fit to measurements, which `optimise` replaces. Remove one.", key)
