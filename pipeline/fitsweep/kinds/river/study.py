"""A river basin as a study. Its starts are piping patterns, and its loss is a cost."""

from collections.abc import Mapping

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.config.river import RiverSettings
from fitsweep.config.schema import Config
from fitsweep.data.table import Table
from fitsweep.errors import InputError, Key, within
from fitsweep.kinds.river.basin import COLUMNS, Basin
from fitsweep.kinds.river.decisions import Decisions
from fitsweep.kinds.river.problem import RiverProblem
from fitsweep.kinds.river.starts import SWEPT_SETTINGS, PipingPatterns, check_decision
from fitsweep.study.base import Case, Study, make_plan
from fitsweep.study.methods import Methods
from fitsweep.study.plan import Plan

_UNUSED_SECTIONS = ("model", "parameters", "objective", "optimise", "constraints", "derived", "design", "track")
_UNUSED_AXES = ("objectives", "subsets", "models", "replicates")


def _refuse_unused(config: Config, river: RiverSettings) -> None:
    blank = Config.parse({"river": river.model_dump(exclude_none=True)})
    keys: list[Key] = [(name,) for name in _UNUSED_SECTIONS if getattr(config, name) != getattr(blank, name)]
    keys += [("sweep", name) for name in _UNUSED_AXES if getattr(config.sweep, name)]
    if keys:
        raise InputError("this has no meaning for a river. Remove it.", keys[0])


class RiverStudy(Study):
    table_columns = COLUMNS

    def __init__(self, config: Config, tables: Mapping[str, Table]) -> None:
        assert config.river is not None
        super().__init__(config, tables)
        self._river = config.river
        _refuse_unused(config, config.river)
        self.basin = Basin(tables)
        self.decisions = Decisions(self.basin, config.river)
        self._check_exempt()
        self._check_swept_values()
        self.methods = Methods(config, None, ())
        self.starts = PipingPatterns(config.sweep.starts, self.decisions, config.seed)
        self.positions = {"": np.arange(len(self.decisions.space))}
        self.plan: Plan = make_plan(config, self.methods, self.starts.count, self.decisions.space.names)

    def case(self, index: int, anchor: Vector | None = None) -> Case:
        coords = self.plan.coords(index)
        values = {name: float(coords[name]) for name in self.config.sweep.values}
        held = {name: value for name, value in values.items() if name not in SWEPT_SETTINGS}
        problem = RiverProblem(self.basin, self.decisions, self._settings(values), held)
        estimators = self.methods.chains[str(coords.get("estimator", ""))]
        return Case(index, coords, problem, estimators, self.positions[""])

    def _check_exempt(self) -> None:
        sections = {str(number + 1) for number in range(self.basin.count)}
        for label in self._river.exempt or ():
            if label not in sections:
                raise InputError(f"{label} is not a section from 1 to {self.basin.count}.", ("river", "exempt"))

    def _check_swept_values(self) -> None:
        with within("sweep", "values"):
            for name, values in self.config.sweep.values.items():
                for value in values:
                    if name in SWEPT_SETTINGS:
                        self._settings({name: value})
                    else:
                        check_decision(self.decisions, name, value)

    def _settings(self, values: Mapping[str, float]) -> RiverSettings:
        changed = {name: value for name, value in values.items() if name in SWEPT_SETTINGS}
        return RiverSettings.parse(self._river.model_dump(exclude_none=True) | changed)
