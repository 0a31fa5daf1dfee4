"""A symbolic model as the native functions that the integrators call."""

import functools
from collections.abc import Sequence

import numpy as np

from fitsweep.model.codegen import ModuleWriter
from fitsweep.model.derivatives import differentiate, directional_derivative
from fitsweep.model.explicit_step import add_explicit_step
from fitsweep.model.graph import ONE, ZERO, Node
from fitsweep.model.machine_code import MachineCode
from fitsweep.model.switches import FrozenRates, freeze_switches
from fitsweep.model.symbolic import TIME, SymbolicModel

# Kernel data: what the function `switches` reports of each switch.
LIVE, ARGUMENT, LOWER, UPPER, SLOPE = range(READINGS := 5)


class Program:
    """The frame begins with `free`, then `given` (other parameters, and constants), the covariates and the modes."""

    def __init__(self, model: SymbolicModel, free: Sequence[str], derivatives: bool) -> None:
        frozen = freeze_switches(model)
        self.given = tuple(name for name in (*model.parameters, *model.constants) if name not in free)
        self.covariate_slot = len(free) + len(self.given)
        self.mode_slot = self.covariate_slot + len(model.covariates)
        self.state_count = len(frozen.states)
        self.scheduled = np.array([switch.scheduled for switch in frozen.switches], dtype=np.int64)

        varying = (*model.covariates, *(switch.mode for switch in frozen.switches))
        writer = ModuleWriter(frozen.states, (*free, *self.given), varying, free if derivatives else ())
        writer.add_function("outputs", model.outputs)
        if frozen.states:
            self._add_dynamics(writer, frozen)
        self._code = MachineCode(writer.finish())
        self.address = functools.cache(self._code.address)
        self.width, self.frame_size = writer.width, writer.frame_size

    def _add_dynamics(self, writer: ModuleWriter, frozen: FrozenRates) -> None:
        writer.add_function("initial", frozen.initial)
        add_explicit_step(writer, writer.add_function("rates", frozen.rates))

        entries: dict[tuple[int, int], Node] = {}
        for column, state in enumerate(frozen.states):
            slopes = differentiate(frozen.rates, state)
            entries |= {(row, column): slope for row, slope in enumerate(slopes) if slope is not ZERO}
        self.jacobian_entries = np.array(list(entries), dtype=np.int64).reshape(-1, 2)
        writer.add_function("linearised", (*frozen.rates, *entries.values()), sensitivities=False)

        arguments = [switch.argument for switch in frozen.switches]
        slopes = directional_derivative(arguments, {TIME: ONE, **dict(zip(frozen.states, frozen.rates))})
        readings = [(s.live, s.argument, s.lower, s.upper, slope) for s, slope in zip(frozen.switches, slopes)]
        writer.add_function("switches", [node for reading in readings for node in reading], sensitivities=False)
        writer.add_function("switch_gradients", arguments)


@functools.lru_cache(maxsize=32)
def compile_model(model: SymbolicModel, free: tuple[str, ...], derivatives: bool) -> Program:
    return Program(model, free, derivatives)
