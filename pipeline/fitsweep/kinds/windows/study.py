"""A series cut into windows, each a case that starts from the state in which the one before it ended."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fitsweep.arrays import Indices, Vector
from fitsweep.config.schema import Config
from fitsweep.data.observations import Observations
from fitsweep.data.table import Table
from fitsweep.errors import InputError
from fitsweep.kinds.windows.stages import window_stage
from fitsweep.model.graph import ZERO, Node, substitute, symbol
from fitsweep.model.symbolic import SETTLING, SymbolicModel
from fitsweep.simulate.prediction import predict
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.study.bound_model import BoundModel
from fitsweep.study.fit_study import FitStudy
from fitsweep.study.stages import FinishedFits, Stage

# A time this close to a window's end, in windows, belongs to it.
ROUNDING = 1e-9


class NoWindow(InputError):
    pass


class TrackStudy(FitStudy):
    """Window k covers the times after k lengths from the origin, up to k + 1. Only whole ones with values are cases.

    A case's anchor is the state in which the window before it ended. Only the first window fits initial values.
    """

    command = "track"
    growth_rule = "fitsweep.kinds.windows.archive_growth:changed_sections"

    def __init__(self, config: Config, tables: Mapping[str, Table]) -> None:
        assert config.track is not None
        _refuse_bootstrap(config)
        super().__init__(config, tables)
        self._require_one_series()
        self._length = config.track.window
        self.origin = self._common_origin()
        elapsed = (self.observations.time - self.origin) / self._length
        self._window_of_value = np.maximum(np.ceil(elapsed - ROUNDING) - 1, 0).astype(np.int64)
        is_in_whole_window = self._window_of_value + 1 <= elapsed[-1] + ROUNDING
        self.windows = tuple(np.unique(self._window_of_value[is_in_whole_window]).tolist())
        if not self.windows:
            message = "the measurements do not fill one window yet. Shorten it, or use --follow."
            raise NoWindow(message, ("track", "window"))
        self._require_subsets_in_every_window()
        if left_over := int((~is_in_whole_window).sum()):
            self.notes = (f"The last {left_over:,} values do not fill a window, so they are not fitted yet.",)
        states = (state for bound_model in self.bound_models.values() for state in _handed_on(bound_model))
        self._states = tuple(dict.fromkeys(states))
        self._continued_models: dict[SymbolicModel, SymbolicModel] = {}
        self.plan = self.plan.with_first_axis("window", self.windows).storing("initial_state", state=self._states)

    def stages(self, finished: FinishedFits) -> Iterator[Stage]:
        yield window_stage(self, finished)

    def unanchored_cases(self, cases: Indices) -> Indices:
        return self.plan.moved_to("window", 0, cases)

    def span(self, case: int) -> tuple[float, float]:
        """When the window of this case begins and ends."""
        return self._span_at(self.plan.positions(case)["window"])

    def values_in(self, window: int) -> int:
        return len(self._rows_in(window))

    def end_state(self, index: int, anchor: Vector, estimate: Vector) -> Vector | None:
        """The anchor of the next window, from an estimate along the plan's parameters. None if the simulation fails."""
        case = self.case(index, anchor)
        states, ended = _handed_on(case.bound_model), np.full(len(self._states), np.nan)
        if not states:
            return ended
        values = predict(case.problem.setup, estimate[case.positions], states, self.span(index)[1]).values[0, 0]
        ended[[self._states.index(state) for state in states]] = values
        return ended if np.isfinite(values).all() else None

    def _select(self, observations: Observations, index: int) -> Observations:
        window = self.windows[self.plan.positions(index)["window"]]
        return super()._select(observations.take(self._rows_in(window)), index)

    def _starting_from(
        self, anchor: Vector | None, index: int, bound_model: BoundModel, setup: SimulationSetup, places: Indices
    ) -> tuple[SimulationSetup, Indices]:
        position, states = self.plan.positions(index)["window"], _handed_on(bound_model)
        if position == 0 or not states:
            return setup, places
        assert anchor is not None
        model = self._continued(setup.model)
        kept = np.array([place for place in places if bound_model.owners[place] in model.parameters], dtype=np.int64)
        carried = {_carried(state): np.array([anchor[self._states.index(state)]]) for state in states}
        setup = replace(
            setup,
            model=model,
            constants={**setup.constants, **carried},
            columns={bound_model.owners[place]: np.array([column]) for column, place in enumerate(kept)},
            typical=setup.typical[np.searchsorted(places, kept)],
            bounds=(bound_model.space.lower[kept], bound_model.space.upper[kept]),
            start=self._span_at(position - 1)[1],
        )
        return setup, kept

    def _continued(self, model: SymbolicModel) -> SymbolicModel:
        """The model with constants for its initial values, and without the parameters that only those used."""
        if model not in self._continued_models:
            initial = tuple(symbol(_carried(state)) for state in model.states)
            rates, outputs, noise = map(_after_settling, (model.rates, model.outputs, model.noise))
            continued = replace(model, initial=initial, equilibration=None, rates=rates, outputs=outputs, noise=noise)
            parameters = tuple(name for name in continued.parameters if name in continued.symbols)
            self._continued_models[model] = replace(continued, parameters=parameters)
        return self._continued_models[model]

    def _span_at(self, position: int) -> tuple[float, float]:
        window = self.windows[position]
        return self.origin + window * self._length, self.origin + (window + 1) * self._length

    def _rows_in(self, window: int) -> Indices:
        return np.arange(*np.searchsorted(self._window_of_value, [window, window + 1]))

    def _require_one_series(self) -> None:
        observed = self.observations
        if len(self.dataset.labels) > 1:
            raise InputError("windows follow one series, but there are several. Pick one with data.where.", ("track",))
        if self.independent not in observed.table.columns or not np.isfinite(observed.time).all():
            raise InputError(f"every measurement needs a {self.independent}.", place=observed.table.source)
        if any(getattr(bound_model.model, "lags", ()) for bound_model in self.bound_models.values()):
            raise InputError("a window cannot hand on the history that lagged states need.", ("track",))

    def _common_origin(self) -> float:
        models = [bound_model.model for bound_model in self.bound_models.values()]
        origins = {model.start if model.states else min(model.start, self.observations.time[0]) for model in models}
        if len(origins) > 1:
            message = "windows are counted from the model's start, and these differ in it. Give them the same start."
            raise InputError(message, ("sweep", "models"))
        return origins.pop()

    def _require_subsets_in_every_window(self) -> None:
        for label, subset in self.subsets.items():
            empty = np.setdiff1d(self.windows, self._window_of_value[subset.entries(self.observations)])
            if len(empty):
                message = f"the subset {label!r} has no value in window {empty[0]}. Widen it, or lengthen the window."
                raise InputError(message, ("sweep", "subsets"))


def _refuse_bootstrap(config: Config) -> None:
    """A window's residuals share the error of the state that it was handed, so they cannot be drawn independently."""
    replicates = config.sweep.replicates
    if replicates and replicates.method != "synthetic":
        message = f"a tracked series cannot resample its {replicates.method}. Use method: synthetic, or remove this."
        raise InputError(message, ("sweep", "replicates"))


def _handed_on(bound_model: BoundModel) -> tuple[str, ...]:
    return bound_model.model.states if bound_model.model.has_times else ()


def _after_settling(formulas: tuple[Node, ...]) -> tuple[Node, ...]:
    return tuple(substitute(formulas, {symbol(SETTLING): ZERO}))


def _carried(state: str) -> str:
    return f"@carried:{state}"
