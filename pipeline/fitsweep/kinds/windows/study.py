"""A series cut into windows, each a case that starts from the state in which the one before it ended."""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.config.schema import Config
from fitsweep.data.table import Table
from fitsweep.errors import InputError
from fitsweep.model.graph import symbol
from fitsweep.model.symbolic import SymbolicModel
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.simulate.simulator import Simulator
from fitsweep.study.fit_study import FitCase, FitStudy
from fitsweep.study.plan import VARIABLES

# A time this close to a window's end, in windows, belongs to it.
ROUNDING = 1e-9


class NoWindow(InputError):
    pass


class TrackStudy(FitStudy):
    """Window k covers the times after k lengths from the origin, up to k + 1. Only whole ones with values are cases."""

    def __init__(self, config: Config, tables: Mapping[str, Table]) -> None:
        assert config.track is not None
        for name, axis in config.sweep:
            if axis and name != "starts":
                raise InputError("a tracked series can sweep only its starts. Remove this.", ("sweep", name))
        super().__init__(config, tables)
        (self._bound_model,), observed, self._length = (
            self.bound_models.values(),
            self.observations,
            config.track.window,
        )
        model = self._bound_model.model
        if len(self.dataset.labels) > 1:
            raise InputError("windows follow one series, but there are several. Pick one with data.where.", ("track",))
        if self.independent not in observed.table.columns or not np.isfinite(observed.time).all():
            raise InputError(f"every measurement needs a {self.independent}.", place=observed.table.source)
        if getattr(model, "lags", ()):
            raise InputError("a window cannot hand on the history that lagged states need.", ("track",))
        self._origin = model.start if model.states else min(model.start, observed.time[0])
        elapsed = (observed.time - self._origin) / self._length
        self._window = np.maximum(np.ceil(elapsed - ROUNDING) - 1, 0).astype(np.int64)
        self.windows = tuple(np.unique(self._window[self._window + 1 <= elapsed[-1] + ROUNDING]).tolist())
        if not self.windows:
            raise NoWindow(
                "the measurements do not fill one window yet. Shorten it, or use --follow.", ("track", "window")
            )
        self.left_over = int((self._window > self.windows[-1]).sum())
        self._states = model.states if model.has_times else ()
        variables = tuple(name for name in VARIABLES if name in (*self.plan.variables, "initial_state"))
        self.plan = replace(
            self.plan,
            axes={"window": self.windows},
            inner={**self.plan.inner, "state": self._states},
            variables=variables,
        )

    def span(self, index: int) -> tuple[float, float]:
        return self._origin + self.windows[index] * self._length, self._origin + (
            self.windows[index] + 1
        ) * self._length

    def values_in(self, window: int) -> int:
        return int((self._window == window).sum())

    def case(self, index: int, anchor: Vector | None = None) -> FitCase:
        """`anchor` is the state in which the window before ended. Only the first fits initial values."""
        bound_model, observed = self._bound_model, self.observations
        objective = self.methods.objectives[""].given_noise_of(bound_model.declaration.model.noise)
        own = observed.take(np.arange(*np.searchsorted(self._window, [self.windows[index], self.windows[index] + 1])))
        setup, places = bound_model.setup(own, {}, self.magnitude, objective.is_likelihood)
        if index and self._states:
            assert anchor is not None
            model = self._continued
            kept = np.array(
                [place for place in places if bound_model.owners[place] in model.parameters], dtype=np.int64
            )
            setup = replace(
                setup,
                model=model,
                constants={
                    **setup.constants,
                    **{_carried(name): np.array([value]) for name, value in zip(self._states, anchor)},
                },
                columns={bound_model.owners[place]: np.array([column]) for column, place in enumerate(kept)},
                typical=setup.typical[kept],
                bounds=(bound_model.space.lower[kept], bound_model.space.upper[kept]),
                start=self.span(index - 1)[1],
            )
            places = kept
        problem = FitProblem(setup, bound_model.space.take(places), objective)
        estimators = self.methods.estimators("", bound_model, problem)
        return FitCase(index, self.plan.coords(index), problem, estimators, places, bound_model)

    def end_state(self, case: FitCase, values: Vector) -> Vector:
        """NaN if the model cannot be simulated."""
        setup, count = case.problem.setup, len(self._states)
        if not count:
            return np.zeros(0)
        model = replace(setup.model, responses=self._states, outputs=tuple(map(symbol, self._states)), noise=())
        points = setup.observations.take(np.zeros(count, dtype=np.int64))
        points = replace(points, time=np.full(count, self.span(case.index)[1]), response=np.arange(count))
        return Simulator(replace(setup, model=model, observations=points), derivatives=False).predict(values).values

    @functools.cached_property
    def _continued(self) -> SymbolicModel:
        model = replace(
            self._bound_model.model, initial=tuple(symbol(_carried(name)) for name in self._states), equilibration=None
        )
        return replace(model, parameters=tuple(name for name in model.parameters if name in model.symbols))


def _carried(state: str) -> str:
    return f"@carried:{state}"
