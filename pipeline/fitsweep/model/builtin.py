"""Models that a config can name instead of writing out."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from fitsweep.config.parameters import ParameterSettings
from fitsweep.config.schema import ModelSettings
from fitsweep.data.observations import Observations


class BuiltinModel(NamedTuple):
    declare: Callable[[str], tuple[ModelSettings, dict[str, ParameterSettings]]]  # given the independent variable
    guess: Callable[[Observations], Mapping[str, float]]
    estimators: tuple[str, ...]  # the default chain, where it can serve


def _declare_bod(time: str) -> tuple[ModelSettings, dict[str, ParameterSettings]]:
    positive = ParameterSettings.parse({"bounds": [0, None]})
    return ModelSettings.parse({"outputs": {"bod": f"-L*expm1(-k*{time})"}}), {"L": positive, "k": positive}


def _guess_bod(observations: Observations) -> Mapping[str, float]:
    return {"L": float(np.abs(observations.value).max()) or 1.0, "k": 2 / (float(observations.time.max()) or 1.0)}


BUILTIN_MODELS = {"bod": BuiltinModel(_declare_bod, _guess_bod, ("bfit", "trust_region"))}
