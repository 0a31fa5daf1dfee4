"""Models that a config can name instead of writing out."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from fitsweep.config.parameters import ParameterSettings
from fitsweep.config.schema import ModelSettings


class BuiltinModel(NamedTuple):
    declare: Callable[[str], tuple[ModelSettings, dict[str, ParameterSettings]]]  # given the independent variable
    guess: Callable[[float, float], Mapping[str, float]]  # given the largest value and the last time
    estimators: tuple[str, ...]  # the default chain, where it can serve


def _declare_bod(time: str) -> tuple[ModelSettings, dict[str, ParameterSettings]]:
    positive = ParameterSettings.parse({"bounds": [0, None]})
    return ModelSettings.parse({"outputs": {"bod": f"-L*expm1(-k*{time})"}}), {"L": positive, "k": positive}


def _guess_bod(magnitude: float, duration: float) -> Mapping[str, float]:
    return {"L": magnitude or 1.0, "k": 2 / (duration or 1.0)}


BUILTIN_MODELS = {"bod": BuiltinModel(_declare_bod, _guess_bod, ("bfit", "trust_region"))}
