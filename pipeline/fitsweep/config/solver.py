"""The settings of the integrators."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag

from fitsweep.config.base import EVERY, Count, Name, Number, Positive, Settings
from fitsweep.errors import InputError, suggest

LEAST_RTOL = 1e-14
MOST_STEPS = 10**12
# The stiff method's steps shorten as the sixth root of the tolerance at best, and faster at its lower orders.
STEPS_BY_TOLERANCE = -1 / 4


def _form(atol: Any) -> str:
    return BY_STATE if isinstance(atol, Mapping) else EVERY


# The tags of the two forms are left out of the key that an error names.
BY_STATE = "[key]"
AbsoluteTolerance = Annotated[
    Annotated[Positive, Tag(EVERY)] | Annotated[dict[Name, Positive], Tag(BY_STATE)], Discriminator(_form)
]


class SolverSettings(Settings):
    method: Literal["auto", "explicit", "stiff"] = "auto"
    rtol: Annotated[Number, Field(ge=LEAST_RTOL, le=1e-2)] = 1e-8
    atol: AbsoluteTolerance | None = None
    # What the absolute tolerance of a state follows, where `atol` gives none.
    scaling: Literal["states", "measurements"] = "states"
    max_steps: Annotated[Count, Field(le=MOST_STEPS)] = 50_000
    max_step: Positive | None = None

    def atol_of(self, state: str) -> float | None:
        return self.atol.get(state) if isinstance(self.atol, dict) else self.atol

    def check_states(self, states: Collection[str]) -> None:
        """That `atol` names only these, which are the states of all the rival models together."""
        for name in self.atol if isinstance(self.atol, dict) else ():
            if name not in states:
                message = f"{name!r} is not a state. {suggest(name, states, 'states')}"
                raise InputError(message, ("solver", "atol", name))

    def tightened(self, factor: float) -> Self:
        """With every tolerance multiplied by a factor below 1, as far as rounding allows, and steps to suit."""
        rtol = max(self.rtol * factor, LEAST_RTOL)
        atol = self.atol
        if isinstance(atol, dict):
            atol = {name: value * factor for name, value in atol.items()}
        elif atol is not None:
            atol *= factor
        max_steps = min(round(self.max_steps * factor**STEPS_BY_TOLERANCE), MOST_STEPS)
        return self.model_copy(update={"rtol": rtol, "atol": atol, "max_steps": max_steps})
