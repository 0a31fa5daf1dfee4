"""The findings of one case as tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fitsweep.findings.case import CaseFindings, Constraint
from fitsweep.findings.obstacles import Unavailable
from fitsweep.findings.profiles import Ending, Profile, ProfileSide
from fitsweep.findings.statistics import (
    Covariance,
    Statistics,
)
from fitsweep.report.blocks import Block, TextTable, table
from fitsweep.report.formats import limits_text, number, share
from fitsweep.report.wording import word

MOST_PARAMETER_COLUMNS, MOST_MINIMA, LARGEST_MATRIX = 8, 10, 50


def estimate_blocks(case: CaseFindings) -> Iterator[Block]:
    """With the reasons for any missing standard errors and profiles."""
    statistics = case.statistics
    if statistics and (case.estimates or case.derived):
        yield _estimates_table(case, statistics.level)
    elif case.estimates:
        yield values_table("parameter", case.estimates)
    if statistics and case.estimates and isinstance(statistics.covariance, Unavailable):
        yield f"Standard errors are unavailable: {word(statistics.covariance.unavailable)}."
    missing = (profile for profile in (case.profiles or {}).values() if isinstance(profile, Unavailable))
    for reason in dict.fromkeys(word(profile.unavailable) for profile in missing):
        yield f"Profiles are unavailable: {reason}."


def values_table(noun: str, values: Mapping[str, float]) -> TextTable:
    return table([noun, "value"], values.items())


def _estimates_table(case: CaseFindings, level: float) -> TextTable:
    profiles = {name: _profile_text(profile) for name, profile in (case.profiles or {}).items()}
    rows: list[list[Any]] = []
    for name, value in case.estimates.items():
        error, limits = number(case.standard_errors[name], 3), limits_text(case.limits[name])
        rows.append(
            [name, value, error, limits, profiles.get(name), case.identifiability[name], word(case.reasons[name])]
        )
    for combination in case.combinations:
        error, reason = number(combination.standard_error, 3), "determined, though its parts are not"
        rows.append([combination.formula, combination.value, error, "", "", "combination", reason])
    for name, derived in case.derived.items():
        rows.append(
            [name, derived.value, number(derived.standard_error, 3), limits_text(derived.limits), "", "derived", ""]
        )
    rows += [[name, value, "", "", "", "noise", ""] for name, value in case.noise.items()]
    profile_title = f"{share(case.profile_level)} profile limits"
    titles = ["parameter", "estimate", "std. error", f"{share(level)} limits", profile_title, "verdict", "reason"]
    kept = [column for column, title in enumerate(titles) if profiles or title != profile_title]
    return table([titles[column] for column in kept], ([row[column] for column in kept] for row in rows))


def _profile_text(profile: Profile | Unavailable) -> str:
    return "unavailable" if isinstance(profile, Unavailable) else " to ".join(map(_side_text, profile.sides))


def _side_text(side: ProfileSide) -> str:
    match side.kind:
        case Ending.CLOSED:
            return number(side.limit, 5)
        case Ending.SHAPED_BY_BOUND:
            return f"{number(side.limit, 5)} (shaped by the bound of {', '.join(side.others_on_bound or ())})"
        case Ending.BOUND:
            return f"open (up to its bound, {number(side.bound, 4)})"
        case Ending.OPEN:
            return "open"
        case Ending.FAILED:
            return "unknown (the refits failed)"


def constraints_table(constraints: Sequence[Constraint]) -> TextTable:
    rows = ([row.formula, row.state, number(row.slack, 3), row.experiment, row.time] for row in constraints)
    return table(["constraint", "state", "least slack", "in experiment", "at"], rows)


def minima_table(case: CaseFindings) -> TextTable:
    names = list(case.estimates)[:MOST_PARAMETER_COLUMNS]
    rows = (
        [rank, minimum.loss, minimum.starts, *(minimum.estimates[name] for name in names)]
        for rank, minimum in enumerate(case.minima[:MOST_MINIMA])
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
