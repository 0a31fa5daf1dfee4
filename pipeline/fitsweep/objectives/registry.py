"""The objectives by name."""

from collections.abc import Mapping
from typing import Any

from fitsweep.errors import InputError, suggest
from fitsweep.objectives.base import Objective
from fitsweep.objectives.likelihood import Likelihood
from fitsweep.objectives.norms import Absolute, Chebyshev, LeastSquares, RelativeAbsolute, RelativeLeastSquares

DEFAULT_OBJECTIVE = "least_squares"

OBJECTIVES: dict[str, type[Objective]] = {
    "least_squares": LeastSquares,
    "relative_least_squares": RelativeLeastSquares,
    "absolute": Absolute,
    "relative_absolute": RelativeAbsolute,
    "chebyshev": Chebyshev,
    "likelihood": Likelihood,
}


def parse_objective(method: Mapping[str, Any]) -> Objective:
    name = method["name"]
    if name not in OBJECTIVES:
        raise InputError(f"{name!r} is not an objective. {suggest(name, OBJECTIVES, 'objectives')}")
    return OBJECTIVES[name].parse(method)
