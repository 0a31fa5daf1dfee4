"""The sections of a config file."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fitsweep.config.axes import ReplicateSettings, StartsSettings, SubsetRules, ValueAxes, Values
from fitsweep.config.base import (
    Count,
    Formula,
    Label,
    Labels,
    Name,
    Number,
    Positive,
    Settings,
    for_every_name,
)
from fitsweep.config.data import DataSettings
from fitsweep.config.methods import Chain, LabelledChains, LabelledMethods, Method
from fitsweep.config.optimisation import Constraints, OptimiseSettings
from fitsweep.config.parameters import ParameterSettings
from fitsweep.config.python_model import PythonSettings
from fitsweep.config.river import RiverSettings
from fitsweep.config.solver import SolverSettings
from fitsweep.config.statistics import StatisticsSettings
from fitsweep.errors import InputError

Formulas = dict[Name, Formula]


class EquilibrateSettings(Settings):
    """Before the start, the model comes to rest from its initial values."""

    meanwhile: Formulas = Field(default_factory=dict, alias="with")
    then: Formulas = Field(default_factory=dict)
    when: Formula = "1"

    @classmethod
    def expand(cls, value: Any) -> Any:
        return ({} if value else {"when": 0}) if isinstance(value, bool) else value


def _start(value: Any) -> float | str:
    if value == "first":
        return "first"
    with suppress(TypeError, ValueError):
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    raise ValueError(f"this should be a number, or `first` for each experiment's first time, not {value!r}.")


class ModelSettings(Settings):
    """A stored config holds every default, so `start_is_given` records whether the user chose the start."""

    builtin: Literal["bod"] | None = None
    python: PythonSettings | None = None
    independent: Name = "time"
    start: Annotated[Any, BeforeValidator(_start)] = 0.0  # `first` becomes a number where the model meets its data
    start_is_given: bool = False
    constants: dict[Name, Number] = Field(default_factory=dict)
    define: Formulas = Field(default_factory=dict)
    odes: Formulas = Field(default_factory=dict)
    initial: Formulas = Field(default_factory=dict)
    outputs: Formulas = Field(default_factory=dict)
    noise: Formulas = Field(default_factory=dict)
    steady_state: bool = False
    equilibrate: EquilibrateSettings | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and value.get("start") is not None:
            return {**value, "start_is_given": value.get("start_is_given", True) or value["start"] != 0}
        return {"builtin": value} if isinstance(value, str) else value


class RivalSettings(Settings):
    model: ModelSettings = Field(default_factory=ModelSettings)
    parameters: dict[Name, ParameterSettings] = Field(default_factory=dict)
    prior: Positive = 1.0


class SweepSettings(Settings):
    starts: StartsSettings = Field(default_factory=StartsSettings)
    values: ValueAxes = Field(default_factory=dict)
    subsets: SubsetRules = ()
    estimators: LabelledChains = Field(default_factory=dict)
    objectives: LabelledMethods = Field(default_factory=dict)
    models: dict[Label, RivalSettings] = Field(default_factory=dict)
    replicates: ReplicateSettings | None = None


class DesignSettings(Settings):
    candidates: str | None = None
    vary: ValueAxes = Field(default_factory=dict)
    like: Labels | None = None
    times: Values | None = None
    measure: tuple[Labels, ...] = ()
    goal: Literal["estimation", "discrimination", "blend"] = "estimation"
    blend: Annotated[Number, Field(ge=0, le=1)] = 0.5
    count: Annotated[Count, Field(le=100)] = 3
    sd: Annotated[dict[str, Positive], BeforeValidator(for_every_name)] = Field(default_factory=dict)


class TrackSettings(Settings):
    window: Positive


class Config(Settings):
    model: ModelSettings = Field(default_factory=ModelSettings)
    data: DataSettings = Field(default_factory=DataSettings)
    parameters: dict[Name, ParameterSettings] = Field(default_factory=dict)
    constraints: Constraints = ()
    optimise: OptimiseSettings | None = None
    river: RiverSettings | None = None
    track: TrackSettings | None = None
    objective: Method | None = None
    estimator: Chain | None = None
    trace: bool = False
    verify: bool = True
    solver: SolverSettings = Field(default_factory=SolverSettings)
    sweep: SweepSettings = Field(default_factory=SweepSettings)
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    derived: Formulas = Field(default_factory=dict)
    statistics: StatisticsSettings = Field(default_factory=StatisticsSettings)
    design: DesignSettings = Field(default_factory=DesignSettings)

    @property
    def loss_formulas(self) -> list[str]:
        """Formulas outside `model` that the loss is computed from."""
        return [self.optimise.loss] if self.optimise else []

    @property
    def python_models(self) -> list[PythonSettings]:
        models = (self.model, *(rival.model for rival in self.sweep.models.values()))
        return [model.python for model in models if model.python]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("objective", "estimator"):
            if getattr(self, key) and getattr(self.sweep, f"{key}s"):
                raise InputError(f"sweep.{key}s is given too. Keep one of them.", (key,))
        return self

    def to_json(self) -> dict[str, Any]:
        """Every setting, defaults included, in a form that `parse` reads back."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)
