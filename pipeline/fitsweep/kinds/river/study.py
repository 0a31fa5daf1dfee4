"""A river basin as a study. Its starts are piping patterns, and its loss is a cost."""

from collections.abc import Mapping

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.config.river import RiverSettings
from fitsweep.config.schema import Config
from fitsweep.data.table import Table
from fitsweep.errors import InputError, suggest, within
from fitsweep.kinds.river.basin import COLUMNS, Basin
from fitsweep.kinds.river.decisions import Decisions
from fitsweep.kinds.river.problem import RiverProblem
from fitsweep.study.base import Case, Study, make_plan
from fitsweep.study.methods import Methods
from fitsweep.study.plan import Plan
from fitsweep.study.starts import DEFAULT_COUNT, Starts

SWEPT_SETTINGS = ("standard", "temperature")
_UNUSED = ("model", "parameters", "objective", "optimise", "constraints", "derived", "design", "track")


class _Patterns(Starts):
    """The listed plans and then drawn ones. A decision that a listed plan omits is left as things stand."""

    def __init__(self, config: Config, decisions: Decisions) -> None:
        listed, self._decisions, self._seed = config.sweep.starts.guesses, decisions, config.seed
        self._plans = np.tile(decisions.space.lower, (len(listed), 1))
        for number, plan in enumerate(listed):
            with within("sweep", "starts", number):
                for name, value in plan.items():
                    self._plans[number, _place(decisions, name, value)] = value
                if np.bincount(decisions.group, self._plans[number, decisions.is_route]).max() > 1 + 1e-9:
                    raise InputError("one source's shares add up to more than 1. Lower them.")
        self.count = config.sweep.starts.count or len(listed) or DEFAULT_COUNT

    def draw(self, number: int) -> Matrix:
        drawn = self._decisions.random_patterns(
            self._decisions.space.lower, max(self.count - len(self._plans), 0), self._seed
        )
        return np.vstack([self._plans, drawn])[: self.count]


def _place(decisions: Decisions, name: str, value: float) -> int:
    space = decisions.space
    if name not in space.names:
        advice = suggest(name, (*SWEPT_SETTINGS, *space.names), "decisions")
        raise InputError(
            f"this is not a decision, or it needs a pipe longer than river.longest_pipe. {advice}", (name,)
        )
    place = space.names.index(name)
    if not space.lower[place] <= value <= space.upper[place]:
        raise InputError(f"{value:g} is outside [{space.lower[place]:g}, {space.upper[place]:g}].", (name,))
    return place


class RiverStudy(Study):
    table_columns = COLUMNS

    def __init__(self, config: Config, tables: Mapping[str, Table]) -> None:
        assert config.river is not None
        super().__init__(config, tables)
        self._river = config.river
        blank, sweep = Config.parse({"river": config.river.model_dump(exclude_none=True)}), config.sweep
        unused = [(name,) for name in _UNUSED if getattr(config, name) != getattr(blank, name)]
        for key in (
            *unused,
            *(("sweep", name) for name in ("objectives", "subsets", "models", "replicates") if getattr(sweep, name)),
        ):
            raise InputError("this has no meaning for a river. Remove it.", key)
        self.basin = Basin(tables)
        self.decisions = Decisions(self.basin, config.river)
        for label in set(config.river.exempt or ()) - {str(number + 1) for number in range(self.basin.count)}:
            raise InputError(f"{label} is not a section from 1 to {self.basin.count}.", ("river", "exempt"))
        with within("sweep", "values"):
            for name, value in ((name, value) for name, values in sweep.values.items() for value in values):
                self._settings({name: value}) if name in SWEPT_SETTINGS else _place(self.decisions, name, value)
        self.methods, self.starts = Methods(config, None, ()), _Patterns(config, self.decisions)
        self.positions = {"": np.arange(len(self.decisions.space))}
        self.plan: Plan = make_plan(config, self.methods, self.starts.count, self.decisions.space.names)

    def case(self, index: int, anchor: Vector | None = None) -> Case:
        coords = self.plan.coords(index)
        values = {name: float(coords[name]) for name in self.config.sweep.values}
        held = {name: value for name, value in values.items() if name not in SWEPT_SETTINGS}
        problem = RiverProblem(self.basin, self.decisions, self._settings(values), held)
        estimators = self.methods.chains[str(coords.get("estimator", ""))]
        return Case(index, coords, problem, estimators, self.positions[""])

    def _settings(self, values: Mapping[str, float]) -> RiverSettings:
        changed = {name: value for name, value in values.items() if name in SWEPT_SETTINGS}
        return RiverSettings.parse(self._river.model_dump(exclude_none=True) | changed)
