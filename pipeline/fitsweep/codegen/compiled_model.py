"""A symbolic model as the native functions that the integrators call."""

import functools
from collections.abc import Sequence

import numpy as np

from fitsweep.codegen.dop853_step import add_explicit_step, add_step_in_lanes
from fitsweep.codegen.functions import ModuleWriter
from fitsweep.codegen.jit import MachineCode
from fitsweep.model.derivatives import differentiate, directional_derivative
from fitsweep.model.graph import ONE, ZERO, Node, symbol
from fitsweep.model.growth import may_regrow
from fitsweep.model.roots import guard_roots
from fitsweep.model.switches import FrozenRates, freeze_switches
from fitsweep.model.symbolic import SETTLING, START, TIME, Lag, SymbolicModel
from fitsweep.native import PACK

# What the function `switches` reports of each switch.
READINGS = 5
LIVE, ARGUMENT, LOWER, UPPER, SLOPE = range(READINGS)


class CompiledModel:
    """The frame begins with `free`, then `given` (other parameters, and constants), the covariates and the modes.

    `free` is reordered to begin with the dynamic parameters, those that act on the states; `dynamic_count` of them
    have sensitivities. `with_lanes` adds a step of several experiments at once, in the lanes of a vector.
    """

    def __init__(self, model: SymbolicModel, free: Sequence[str], derivatives: bool, with_lanes: bool) -> None:
        frozen, outputs = guard_roots(model, freeze_switches(model))
        self.free = tuple(sorted(free, key=lambda name: name not in model.dynamic_symbols))
        self.dynamic_count = len(model.dynamic_symbols.intersection(free)) if derivatives else 0
        self.given = tuple(name for name in (*model.parameters, *model.constants) if name not in free)
        if START in model.symbols:
            self.given += (START,)
        if model.equilibration:
            self.given += (SETTLING,)
        self.covariate_slot = len(free) + len(self.given)
        self.mode_slot = self.covariate_slot + len(model.covariates)
        self.state_count = len(frozen.states)
        self.scheduled = np.array([switch.scheduled for switch in frozen.switches], dtype=np.int64)

        varying = (*model.covariates, *(switch.mode for switch in frozen.switches))
        writer = ModuleWriter(
            frozen.states,
            (*self.free, *self.given),
            varying,
            self.free if derivatives else (),
            self.dynamic_count,
            model.lags,
        )
        writer.add_function("outputs", outputs, writer.output_width)
        if frozen.states:
            self._add_output_slopes(writer, model, outputs[: len(model.outputs)])
            self.may_regrow = np.array([may_regrow(state, rate) for state, rate in zip(frozen.states, frozen.rates)])
            self._add_dynamics(writer, frozen, model.lags)
        if with_lanes:
            add_step_in_lanes(writer, frozen.rates)
        if model.lags:
            writer.add_function("lags", [lag.length for lag in model.lags], writer.width)
            self.recall_slot = writer.recall_slot
            self.lagged_states = np.array([model.states.index(lag.state) for lag in model.lags], dtype=np.int64)
            self.lag_acts_on_states = np.array([lag.name in model.dynamic_symbols for lag in model.lags], np.int64)
        if model.equilibration:
            writer.add_function("equilibrates", [model.equilibration.condition])
            pacing = frozen.initial[len(model.states) :]
            writer.add_function("resumed", (*model.equilibration.resumed, *pacing), writer.width, PACK)
        self._code = MachineCode(writer.finish())
        self.address = functools.cache(self._code.address)
        self.width, self.output_width, self.frame_size = writer.width, writer.output_width, writer.frame_size

    def _add_output_slopes(self, writer: ModuleWriter, model: SymbolicModel, outputs: Sequence[Node]) -> None:
        """The outputs' derivatives by the states that are not zero, response by response."""
        moving = {name: name for name in model.states} | {lag.name: lag.state for lag in model.lags}
        by_name = {name: differentiate(outputs, name) for name in moving}
        terms = [(row, name) for row in range(len(outputs)) for name in moving if by_name[name][row] is not ZERO]
        slopes = [by_name[name][row] for row, name in terms]
        self.first_slope = np.searchsorted([row for row, _ in terms], np.arange(len(outputs) + 1))
        self.slope_states = np.array([model.states.index(moving[name]) for _, name in terms], dtype=np.int64)
        self.constant_slopes = np.array([slope.value for slope in slopes], dtype=float)
        self.has_varying_slopes = any(slope.op != "number" for slope in slopes)
        if self.has_varying_slopes:
            writer.add_function("output_slopes", slopes)

    def _add_dynamics(self, writer: ModuleWriter, frozen: FrozenRates, lags: Sequence[Lag]) -> None:
        writer.add_function("initial", frozen.initial, writer.width, PACK)
        add_explicit_step(writer, writer.add_function("rates", frozen.rates, writer.width, PACK))

        entries: dict[tuple[int, int], Node] = {}
        for column, state in enumerate(frozen.states):
            derivatives = differentiate(frozen.rates, state)
            entries |= {(row, column): entry for row, entry in enumerate(derivatives) if entry is not ZERO}
        self.jacobian_entries = np.array(list(entries), dtype=np.int64).reshape(-1, 2)
        padding = [ZERO] * (writer.first_row - len(frozen.rates))
        # The rates come first, since they share most of the work.
        writer.add_function("jacobian", (*frozen.rates, *padding, *entries.values()), lanes=PACK)

        arguments = [switch.argument for switch in frozen.switches]
        motion = {TIME: ONE, **dict(zip(frozen.states, frozen.rates)), **{lag.name: symbol(lag.slope) for lag in lags}}
        slopes = directional_derivative(arguments, motion)
        readings = [(s.live, s.argument, s.lower, s.upper, slope) for s, slope in zip(frozen.switches, slopes)]
        writer.add_function("switches", [node for reading in readings for node in reading])
        writer.add_function("switch_gradients", arguments, writer.width)


@functools.lru_cache(maxsize=32)
def compile_model(model: SymbolicModel, free: tuple[str, ...], derivatives: bool, with_lanes: bool) -> CompiledModel:
    return CompiledModel(model, free, derivatives, with_lanes)
