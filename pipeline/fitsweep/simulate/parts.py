"""What plugs into the loop over experiments, for the models that need it.

The loop calls a part's entry points by address, so a model without the part neither compiles nor runs any of it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from fitsweep.arrays import IndexMatrix
from fitsweep.codegen.compiled_model import CompiledModel
from fitsweep.data.points import Points
from fitsweep.native import Callback, call_address, inline_kernel
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.workspace import Hooks, Integration
from fitsweep.status import OK


class Part(ABC):
    """A part sets the hooks that it needs. Each returns a status, and any but OK ends the simulation."""

    # The experiment stands at its start, with the model's initial values in `y`.
    at_start: Callback | None = None
    # Restarts if need be, and takes one step towards `stop`, in place of the plain steppers. For one part at most.
    step: Callback | None = None
    # It has stopped for a switch, and updated the modes. The stepper restarts from `y`, so states may be reset here.
    # This also happens on the way to a steady state.
    after_switch: Callback | None = None
    # Every point at a finite time has been recorded.
    at_end: Callback | None = None

    @staticmethod
    @abstractmethod
    def is_needed(setup: SimulationSetup[Points]) -> bool:
        """Whether the part has anything to do for this model and these points."""

    @abstractmethod
    def __init__(self, integration: Integration, compiled: CompiledModel, setup: SimulationSetup[Points]) -> None:
        """Allocate the part's struct, and bind its entry points to it."""


def collect_hooks(parts: Sequence[Part]) -> Hooks:
    """The hooks of one moment run in the order of the parts, which must outlive the result."""
    hooks = Hooks(
        at_start=_addresses(part.at_start for part in parts),
        after_switch=_addresses(part.after_switch for part in parts),
        at_end=_addresses(part.at_end for part in parts),
    )
    steps = [part.step for part in parts if part.step]
    if len(steps) > 1:
        raise TypeError("only one part may take over the steps")
    if steps:
        hooks.step_function, hooks.step_context = steps[0].function, steps[0].context
    return hooks


def _addresses(callbacks: Iterable[Callback | None]) -> IndexMatrix:
    rows = [(callback.function, callback.context) for callback in callbacks if callback]
    return np.array(rows, dtype=np.int64).reshape(-1, 2)


NO_HOOKS = collect_hooks(())


@inline_kernel
def call_hooks(addresses: IndexMatrix) -> int:
    """Each in turn, until one fails."""
    for hook in range(len(addresses)):
        status = call_address(addresses[hook, 0], (addresses[hook, 1],))
        if status != OK:
            return status
    return OK
