"""A row of PEtab's parameter table as a constant or a parameter's settings."""

import logging
import math
from typing import Any

from fitsweep.config.parameters import Distribution
from fitsweep.errors import InputError
from fitsweep.petab.files import Row, as_number

log = logging.getLogger(__name__)

_ON_LINEAR_SCALE = {
    "uniform": "uniform",
    "normal": "normal",
    "laplace": "laplace",
    "logNormal": "log_normal",
    "logLaplace": "log_laplace",
}
_ON_OWN_SCALE = {
    "parameterScaleUniform": "uniform",
    "parameterScaleNormal": "normal",
    "parameterScaleLaplace": "laplace",
}
_ESTIMATE = {"0": False, "1": True, "0.0": False, "1.0": True}


def translate_parameter(row: Row) -> float | dict[str, Any]:
    if not _ESTIMATE[row.choice("estimate", _ESTIMATE)]:
        return row.number("nominalValue")
    scale = row.choice("parameterScale", ("lin", "log", "log10"))
    lower, upper = (row.number(column, finite=False) for column in ("lowerBound", "upperBound"))
    if scale != "lin" and (lower < 0 or upper <= 0):
        raise row.error("lowerBound", "a logarithmic scale needs positive bounds. Give them on the linear scale.")
    if row["priorType"]:
        raise row.error("priorType", "this column is not supported. Use objectivePriorType or initializationPriorType.")
    prior = _distribution(row, "objective", scale)
    if prior and prior.uniform:
        low, high = (_unscaled(end, prior.transform) for end in prior.uniform)
        lower, upper, prior = max(lower, low), min(upper, high), None
    if prior and prior.logarithm:
        lower = max(lower, 0.0)
    if lower == upper:
        return lower
    if lower > upper:
        raise row.error("lowerBound", "no value lies within the bounds and any uniform prior. Widen them.")
    return {
        "guess": _guess(row, lower, upper, scale),
        "bounds": [lower, upper],
        "scale": "linear" if scale == "lin" else "log",
        "prior": prior and prior.model_dump(),
        "start_distribution": (starts := _distribution(row, "initialization", scale)) and starts.model_dump(),
    }


def _guess(row: Row, lower: float, upper: float, scale: str) -> float | None:
    if not row["nominalValue"]:
        return None
    nominal = row.number("nominalValue")
    guess = min(max(nominal, lower if scale == "lin" else max(lower, 1e-100)), upper)
    if not math.isclose(guess, nominal, rel_tol=1e-9):
        log.warning(f"{row.place}: the nominal value {nominal:g} is outside the bounds, so the guess is {guess:g}.")
    return guess


def _distribution(row: Row, use: str, scale: str) -> Distribution | None:
    """None for a uniform one over the bounds on the parameter's own scale, which is fitsweep's default too."""
    column, known = f"{use}PriorParameters", _ON_LINEAR_SCALE | _ON_OWN_SCALE
    kind = row.choice(f"{use}PriorType", known, "parameterScaleUniform")
    numbers = [as_number(cell.strip()) for cell in row[column].split(";")]
    if not row[column] and known[kind] == "uniform":
        numbers = [row.number(bound, finite=False) for bound in ("lowerBound", "upperBound")]
        if kind in _ON_OWN_SCALE or use == "objective":
            return None
    if len(numbers) != 2 or None in numbers:
        raise row.error(column, f"a {kind} prior needs two numbers, as in 0;1.")
    transform = scale if kind in _ON_OWN_SCALE and scale != "lin" else None
    try:
        return Distribution.parse({known[kind]: numbers, "transform": transform})
    except InputError as error:
        raise row.error(column, error.message) from None


def _unscaled(value: float, scale: str | None) -> float:
    if scale is None:
        return value
    return 10 ** min(value, 308) if scale == "log10" else math.exp(min(value, 709))
