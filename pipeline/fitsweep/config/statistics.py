"""The `statistics` section of a config file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fitsweep.config.base import EVERY, Count, Number, Positive, Settings, for_every_name


class PureError(Settings):
    sd: Positive
    degrees_of_freedom: Count


Probability = Annotated[Number, Field(gt=0, lt=1)]
TestName = Literal["regression", "lack_of_fit", "portmanteau", "reference", "*"]


class StatisticsSettings(Settings):
    level: Probability = 0.95
    pool_responses: bool = True
    pure_error: dict[str, PureError] = Field(default_factory=dict)
    reference_sd: Annotated[dict[str, Positive], BeforeValidator(for_every_name)] = Field(default_factory=dict)
    max_lag: Count | None = None
    significance: Annotated[dict[TestName, Probability], BeforeValidator(for_every_name)] | None = None
    repeat_tolerance: Annotated[Number, Field(ge=0)] | None = None

    def significance_of(self, test: str) -> float:
        """The p-value below which a test is significant."""
        given: Mapping[Any, float] = self.significance or {}
        return given.get(test, given.get(EVERY, round(1 - self.level, 15)))

    def asks_for(self, test: str) -> bool:
        """Whether a setting is given that serves only this test."""
        settings = {
            "lack_of_fit": bool(self.pure_error) or self.repeat_tolerance is not None,
            "portmanteau": self.max_lag is not None,
            "reference": bool(self.reference_sd),
        }
        return settings.get(test, False) or test in (self.significance or {})
