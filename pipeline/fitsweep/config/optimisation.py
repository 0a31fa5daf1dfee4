"""Settings of constraints, and of a goal that takes the place of measurements."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from fitsweep.config.axes import Values
from fitsweep.config.base import Formula, Name, Number, Settings, listed


class ConstraintSettings(Settings):
    formula: Formula
    times: Values | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"formula": value}


Constraints = Annotated[tuple[ConstraintSettings, ...], BeforeValidator(listed)]


class OptimiseSettings(Settings):
    minimise: Formula | None = None
    maximise: Formula | None = None
    targets: dict[Name, Number] = Field(default_factory=dict)
    at: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(map(bool, (self.minimise, self.maximise, self.targets))) != 1:
            raise ValueError("give exactly one of minimise, maximise and targets.")
        return self

    @property
    def loss(self) -> str:
        distance = " + ".join(f"({name} - ({target!r}))^2" for name, target in self.targets.items())
        return self.minimise or distance or f"-({self.maximise})"
