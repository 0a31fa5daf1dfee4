"""The `statistics` section of a config file."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from fitsweep.config.base import Count, Number, Positive, Settings, for_every_name


class PureError(Settings):
    sd: Positive
    degrees_of_freedom: Count


class StatisticsSettings(Settings):
    level: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    pool_responses: bool = True
    pure_error: dict[str, PureError] = Field(default_factory=dict)
    reference_sd: Annotated[dict[str, Positive], BeforeValidator(for_every_name)] = Field(default_factory=dict)
    max_lag: Count | None = None
