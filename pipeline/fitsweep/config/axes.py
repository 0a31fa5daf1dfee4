"""Settings of the sweep's axes."""

import math
import numbers
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fitsweep.config.base import (
    LONGEST_LIST,
    Count,
    Formula,
    Label,
    Labels,
    Name,
    Number,
    Settings,
    for_every_name,
    listed,
)
from fitsweep.config.parameters import Interval
from fitsweep.errors import InputError, suggest


class StartsSettings(Settings):
    count: Count | None = None
    method: Literal["sobol", "halton", "random"] = "sobol"
    magnitudes: Literal["mixed", "even"] = "mixed"
    guesses: tuple[dict[str, Number], ...] = ()

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            if not value:
                raise ValueError("the list of guesses is empty.")
            return {"guesses": value}
        return value if isinstance(value, Mapping) else {"count": value}


class Range(Settings):
    first: Number = Field(alias="from")
    to: Number
    count: Annotated[Count, Field(le=LONGEST_LIST)]
    scale: Literal["linear", "log"] = "linear"

    def values(self) -> tuple[float, ...]:
        if self.scale == "log" and min(self.first, self.to) <= 0:
            raise InputError("scale: log needs both ends to be positive.")
        if not math.isfinite(self.to - self.first):
            raise InputError("the ends are too far apart. Use a larger unit.")
        spacing = np.geomspace if self.scale == "log" else np.linspace
        # Rounding makes 0.30000000000000004 selectable as 0.3.
        return tuple(float(f"{value:.14g}") for value in spacing(self.first, self.to, self.count))


def _values(value: Any) -> Any:
    return Range.parse(value).values() if isinstance(value, Mapping) else listed(value)


def _distinct(values: tuple[float, ...]) -> tuple[float, ...]:
    if not values:
        raise ValueError("the list of values is empty.")
    if len(set(values)) < len(values):
        raise ValueError("a value is listed twice. Remove one.")
    return values


Values = Annotated[tuple[Number, ...], BeforeValidator(_values), AfterValidator(_distinct)]


class NamedSubset(Settings):
    experiments: Labels | None = None
    responses: Labels | None = None
    time: Interval | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"experiments": value}


class RandomSubsets(Settings):
    count: Count
    size: Count


class SubsetRule(Settings):
    """One way of making subsets; exactly one field is set."""

    kind: Literal["all", "each", "leave_one_out", "each_response"] | None = None
    choose: Count | None = None
    by: Label | None = None
    random: RandomSubsets | None = None
    named: dict[Label, NamedSubset] | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        words = ("all", "each", "leave_one_out", "each_response")
        if isinstance(value, Mapping):
            return value
        if value not in words:
            rules = (*words, "{choose: N}", "{by: COLUMN}", "{random: {count, size}}", "{named: ...}")
            raise ValueError(f"{value!r} is not a way to make subsets. {suggest(str(value), rules, 'ways')}")
        return {"kind": value}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(bool(value) for _, value in self) != 1:
            raise ValueError("give exactly one of choose, by, random and named. To combine them, list them.")
        return self


class ReplicateSettings(Settings):
    count: Annotated[Count, Field(le=LONGEST_LIST)]
    method: Literal["residuals", "experiments", "synthetic"] = "residuals"
    truth: dict[str, Number] = Field(default_factory=dict)
    noise: Annotated[dict[str, Formula], BeforeValidator(for_every_name)] = Field(default_factory=dict)
    relative: bool = False
    model: Label | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"count": value} if isinstance(value, numbers.Real) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method == "synthetic" and not self.noise:
            raise InputError("synthetic data need a noise size: a number, or the name of a values axis.", ("noise",))
        for key in ("truth", "noise", "relative", "model"):
            if self.method != "synthetic" and getattr(self, key):
                raise InputError("this applies only to synthetic data. Add method: synthetic.", (key,))
        return self


ValueAxes = dict[Name, Values]
SubsetRules = Annotated[tuple[SubsetRule, ...], BeforeValidator(listed)]
