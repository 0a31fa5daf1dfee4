"""The findings of one case as tables."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fitsweep.findings.base import NO_LIMITS
from fitsweep.findings.case import CaseFindings, Constraint, Derived
from fitsweep.findings.obstacles import Unavailable
from fitsweep.findings.predictions import PredictionTable
from fitsweep.findings.profiles import Ending, Profile, ProfileSide
from fitsweep.findings.statistics import (
    Covariance,
    Statistics,
)
from fitsweep.report.blocks import Block, TextTable, table
from fitsweep.report.formats import (
    digits_for_spread,
    distinctly,
    estimate_text,
    limits_text,
    number,
    resolution_of,
    share,
    to_resolution,
)
from fitsweep.report.wording import word

MOST_PARAMETER_COLUMNS, MOST_MINIMA, LARGEST_MATRIX = 8, 10, 50


def estimate_blocks(case: CaseFindings) -> Iterator[Block]:
    """With the reasons for any missing standard errors and profiles."""
    statistics = case.statistics
    if statistics and (case.identifiability or case.derived):
        yield _estimates_table(case, statistics.level)
    elif case.estimates:
        yield values_table("parameter", case.estimates)
    if statistics and case.identifiability and isinstance(statistics.covariance, Unavailable):
        yield f"Standard errors are unavailable: {word(statistics.covariance.unavailable)}."
    missing = (profile for profile in (case.profiles or {}).values() if isinstance(profile, Unavailable))
    for reason in dict.fromkeys(word(profile.unavailable) for profile in missing):
        yield f"Profiles are unavailable: {reason}."


def values_table(noun: str, values: Mapping[str, float]) -> TextTable:
    return table([noun, "value"], values.items())


def _estimates_table(case: CaseFindings, level: float) -> TextTable:
    rows: list[dict[str, str]] = []
    for name, value in case.estimates.items():
        own = Derived(
            value=value,
            standard_error=case.standard_errors[name],
            limits=case.limits[name],
            limits_method=case.limits_method[name],
            verdict=case.identifiability[name],
            reason=case.reasons[name],
            alternatives=case.alternatives.get(name),
        )
        first, *others = _quantity_rows(name, own)
        profile = (case.profiles or {}).get(name)
        rows += [first | {"profile": _profile_text(profile, value) if profile else ""}, *others]
    for combination in case.combinations:
        rows += _quantity_rows(combination.formula, combination, "combination")
    for name, derived in case.derived.items():
        rows += _quantity_rows(name, derived, "derived")
    for name, value in case.noise.items():
        rows.append(
            {"parameter": name, "estimate": number(value, 3), "verdict": "noise", "reason": _noise_text(case, name)}
        )
    titles = {
        "parameter": "parameter",
        "estimate": "estimate",
        "error": "std. error",
        "limits": f"{share(level)} limits",
        "method": "from",
        "profile": f"{share(case.profile_level)} profile limits",
        "verdict": "verdict",
        "reason": "reason",
    }
    if not case.profiles:
        del titles["profile"]
    return table(list(titles.values()), ([row.get(key, "") for key in titles] for row in rows))


def _quantity_rows(name: str, quantity: Derived, kind: str = "") -> list[dict[str, str]]:
    """With a further row for each alternative. `kind` says what it is, if not a parameter."""
    value, limits = quantity.value, quantity.limits
    own = {
        "parameter": name,
        "estimate": estimate_text(value, limits, quantity.standard_error),
        "error": number(quantity.standard_error, 3),
        "limits": limits_text(limits, value),
        "method": "" if limits == NO_LIMITS else quantity.limits_method,
        "verdict": ", ".join(filter(None, (kind, quantity.verdict))),
        "reason": word(quantity.reason) if quantity.reason else "",
    }
    others = [
        {
            "parameter": "  or",
            "estimate": estimate_text(one.value, one.limits),
            "limits": limits_text(one.limits, one.value),
        }
        for one in (quantity.alternatives or ())[1:MOST_MINIMA]
    ]
    return [own, *others]


def _noise_text(case: CaseFindings, name: str) -> str:
    unbiased = case.unbiased_noise.get(name, math.nan)
    if not unbiased > 1.005 * case.noise[name]:
        return ""
    return f"the likeliest value; the limits use {number(unbiased, 3)}, which allows for the fitted parameters"


def _profile_text(profile: Profile | Unavailable, value: float) -> str:
    if isinstance(profile, Unavailable):
        return "unavailable"
    ends = limits_text([side.limit for side in profile.sides], value).partition(" to ")[::2]
    return " to ".join(map(_side_text, profile.sides, ends))


def _side_text(side: ProfileSide, limit: str) -> str:
    match side.kind:
        case Ending.CLOSED:
            return limit
        case Ending.SHAPED_BY_BOUND:
            return f"{limit} (shaped by the bound of {', '.join(side.others_on_bound or ())})"
        case Ending.BOUND:
            return f"open (up to its bound, {side.bound:.15g})"
        case Ending.OPEN:
            return "open"
        case Ending.FAILED:
            return "unknown (the refits failed)"


def constraints_table(constraints: Sequence[Constraint]) -> TextTable:
    rows = ([row.formula, row.state, number(row.slack, 3), row.experiment, row.time] for row in constraints)
    return table(["constraint", "state", "least slack", "in experiment", "at"], rows)


def minima_table(case: CaseFindings) -> TextTable:
    """Estimates are as fine as the best one's limits, and finer where it takes that to tell the minima apart."""
    names, minima, columns = list(case.estimates)[:MOST_PARAMETER_COLUMNS], case.minima[:MOST_MINIMA], []
    for name in names:
        values = [minimum.estimates[name] for minimum in minima]
        resolution = resolution_of(values[0], case.limits[name], case.standard_errors[name])
        columns.append([to_resolution(value, resolution) for value in values] if resolution else distinctly(values))
    rows = (
        [rank, minimum.loss, minimum.starts, *cells] for rank, (minimum, *cells) in enumerate(zip(minima, *columns))
    )
    return table(["minimum", "loss", "starts", *names], rows)


def curvature_blocks(statistics: Statistics) -> Iterator[Block]:
    text = (
        f"{statistics.values} values and {statistics.parameters} parameters; the Jacobian has rank {statistics.rank}."
    )
    if statistics.residual_sd is not None:
        text += f" The residual standard deviation is {number(statistics.residual_sd, 4)}."
    yield text
    if statistics.parameters > LARGEST_MATRIX:
        yield "The correlations, covariance, gradient and Hessian are too large to print. `show --json` gives them."
        return
    if isinstance(covariance := statistics.covariance, Covariance):
        yield from ("Correlations:", _matrix_table(covariance.parameters, covariance.correlation))
        yield from ("Covariance:", _matrix_table(covariance.parameters, covariance.matrix))
    gradient, relative = statistics.gradient, statistics.relative_gradient
    if gradient and relative and statistics.hessian:
        rows = ([name, number(gradient[name], 3), number(relative[name], 3)] for name in gradient)
        yield table(["parameter", "gradient", "relative gradient"], rows)
        yield f"The largest relative gradient, bounds aside, is {number(statistics.largest_relative_gradient, 3)}."
        yield from ("Hessian (Gauss-Newton):", _matrix_table(list(gradient), statistics.hessian))


def _matrix_table(names: Sequence[str], matrix: Sequence[Sequence[float]]) -> TextTable:
    return table(["", *names], ([name, *(number(cell, 4) for cell in row)] for name, row in zip(names, matrix)))


def predictions_table(predictions: PredictionTable) -> TextTable:
    details: dict[str, Any] = dict.fromkeys(("percent_residual", "weighted_residual", "standardised_residual"))
    columns = predictions.updated(**details, sensitivities={}).columns()
    by_response = defaultdict(list)
    for response, value in zip(predictions.response, predictions.measured):
        by_response[response].append(value)
    digits = {response: digits_for_spread(values) for response, values in by_response.items()}
    for title, cells in columns.items():
        if title in ("measured", "predicted", "lower", "upper"):
            columns[title] = [number(cell, digits[response]) for cell, response in zip(cells, predictions.response)]
        elif title not in ("experiment", "response", "residual"):
            own = digits_for_spread(cells)
            columns[title] = [number(cell, own) for cell in cells]
    return table(list(columns), zip(*columns.values()))
