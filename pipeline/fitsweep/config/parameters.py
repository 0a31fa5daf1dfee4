"""Settings of the unknown parameters."""

import math
import numbers
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from fitsweep.config.base import Number, Settings
from fitsweep.errors import InputError, within

LOG_SCALE_RATIO = 100


def _interval(value: Any) -> tuple[float | None, float | None]:
    """Open ends are kept as None, which survives JSON."""
    try:
        low, high = (open_end if end is None else float(end) for end, open_end in zip(value, OPEN, strict=True))
    except (TypeError, ValueError):
        raise ValueError(f"this should be [lower, upper], with null for an open end, not {value!r}.") from None
    if isinstance(value, str) or not low < high:
        raise ValueError(f"the lower end must be below the upper, but this is {value!r}.")
    return (low if math.isfinite(low) else None, high if math.isfinite(high) else None)


OPEN = (-math.inf, math.inf)
Interval = Annotated[tuple[float | None, float | None], BeforeValidator(_interval)]


def ends(interval: Interval) -> tuple[float, float]:
    return (-math.inf if interval[0] is None else interval[0], math.inf if interval[1] is None else interval[1])


Pair = tuple[Number, Number]


class Distribution(Settings):
    """Exactly one is named, with its location and scale or else its ends. `transform` says what has it."""

    normal: Pair | None = None
    laplace: Pair | None = None
    log_normal: Pair | None = None
    log_laplace: Pair | None = None
    uniform: Pair | None = None
    transform: Literal["log", "log10"] | None = None

    @property
    def name(self) -> str:
        return next(name for name, value in self if value)

    @property
    def numbers(self) -> Pair:
        return getattr(self, self.name)

    @property
    def family(self) -> str:
        return self.name.removeprefix("log_")

    @property
    def logarithm(self) -> str | None:
        """The logarithm of the parameter that has the family's distribution, if one does."""
        return self.transform if self.name == self.family else "log"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(isinstance(value, tuple) for _, value in self) != 1:
            raise ValueError("name exactly one distribution, as in {normal: [mean, sd]}.")
        if self.transform and self.name != self.family:
            raise InputError(f"{self.name} takes the logarithm itself. Remove this.", ("transform",))
        if not self.numbers[1] > (self.numbers[0] if self.uniform else 0):
            rule = "above the first" if self.uniform else "a scale, above zero"
            raise InputError(f"the second number must be {rule}.", (self.name,))
        return self


class ParameterSettings(Settings):
    guess: Number | None = None
    bounds: Interval = (None, None)
    scale: Literal["linear", "log"] | None = None
    per: Literal["experiment"] | None = None
    start_range: Interval | None = None
    start_distribution: Distribution | None = None
    prior: Distribution | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"guess": value} if isinstance(value, numbers.Real) else value

    @property
    def is_log(self) -> bool:
        low, high = ends(self.bounds)
        if self.scale is None:
            # The slack lets bounds such as [0.07, 7] count, whose ratio rounds to just under 100.
            return low > 0 and math.isfinite(high) and high / low >= LOG_SCALE_RATIO * (1 - 1e-12)
        return self.scale == "log"

    def check_value(self, value: float) -> None:
        low, high = ends(self.bounds)
        if not low <= value <= high:
            raise InputError(f"{value:g} is outside the bounds [{low:g}, {high:g}]. Change it, or widen the bounds.")
        if self.is_log and value <= 0:
            raise InputError(f"{value:g} is not positive, as scale: log requires. Change it, or use scale: linear.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = ends(self.bounds)
        if self.is_log and (-math.inf < low < 0 or high <= 0):
            raise InputError("scale: log needs bounds that are not negative. Change them, or the scale.", ("bounds",))
        if self.start_range is not None and None in self.start_range:
            raise InputError("both ends must be numbers.", ("start_range",))
        if self.start_range and self.start_distribution:
            raise InputError("start_range is given too. Keep one of them.", ("start_distribution",))
        if self.prior and self.prior.uniform:
            raise InputError("a uniform prior is what bounds are. Give bounds instead.", ("prior",))
        if self.prior and self.prior.logarithm and low < 0 and not self.is_log:
            raise InputError("this needs a positive parameter. Add scale: log, or a lower bound of 0.", ("prior",))
        for key, value in [("guess", self.guess), *(("start_range", end) for end in self.start_range or ())]:
            if value is not None:
                with within(key):
                    self.check_value(value)
        return self
