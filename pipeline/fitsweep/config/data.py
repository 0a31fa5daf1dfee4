"""Settings of the tables."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from fitsweep.config.base import Label, Labels, Name, Settings, for_every_name


class DataSettings(Settings):
    measurements: str
    experiments: str | None = None
    inputs: str | None = None
    validation: str | None = None
    interpolation: Annotated[dict[str, Literal["linear", "hold"]], BeforeValidator(for_every_name)] = Field(
        default_factory=dict
    )
    columns: dict[Label, Name] = Field(default_factory=dict)
    decimal: Literal[".", ","] | None = None
    where: dict[str, Labels] = Field(default_factory=dict)
