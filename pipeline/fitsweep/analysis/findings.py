"""Everything that is said about one case, as the plain data that `show --json` prints."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.case_fits import CaseFits
from fitsweep.analysis.combinations import determined_combinations
from fitsweep.analysis.goodness_of_fit import Goodness, information_criteria
from fitsweep.analysis.identifiability import Identifiability, judge
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.minima import Minimum, find_minima, group_without_model
from fitsweep.analysis.optima import decided, describe_constraints, describe_optimum, pipes_in_use, worst_violation
from fitsweep.analysis.prediction_table import fitted_rows
from fitsweep.analysis.predictions import derived_quantities, validation_error
from fitsweep.analysis.records import Record, plain, unavailable
from fitsweep.analysis.refit import Refitter, loss_unit
from fitsweep.arrays import Vector
from fitsweep.errors import InputError, listing
from fitsweep.kinds.river.problem import RiverProblem
from fitsweep.kinds.windows.study import TrackStudy
from fitsweep.model.python_model import UntrustedCode
from fitsweep.status import Remark, Status
from fitsweep.study.fit_study import FitCase, FitStudy
from fitsweep.text import count_of

MOST_MINIMA_LISTED, MOST_PREDICTIONS_KEPT = 1000, 5000
PROBE_ITERATIONS = 60


class Findings(NamedTuple):
    record: Record
    minimum: np.ndarray  # for each start, the rank of its minimum from 0, or -1


def require_measurements(study: FitStudy) -> None:
    if not study.config.is_fit:
        raise InputError("this needs a fit to measurements, and the archive holds an optimisation.")


def best_fit(study: FitStudy, fits: CaseFits) -> tuple[FitCase, Linearisation]:
    """The case must have a converged fit."""
    require_measurements(study)
    case = study.case(fits.index, fits.anchor)
    with np.errstate(all="ignore"):
        return case, Linearisation(
            case.problem, fits.estimate[fits.ranking[0], case.positions], study.config.statistics
        )


def analyse_cases(study: FitStudy, cases: Sequence[CaseFits]) -> list[Findings]:
    with np.errstate(all="ignore"):
        return [_analyse(study, fits) for fits in cases]


def _analyse(study: FitStudy, fits: CaseFits) -> Findings:
    ranking, labels = fits.ranking, np.full(len(fits.status), -1, dtype=np.int32)
    record: Record = {"coords": study.plan.coords(fits.index), "loss": None}
    record |= {
        key: {} for key in ("estimates", "standard_errors", "limits", "identifiability", "reasons", "noise", "derived")
    }
    record |= {"combinations": [], "minima": [], "minima_found": 0, "new_minimum_chance": None, "statistics": {}}
    record |= {"starts": _count_starts(fits), "warnings": _warnings_about_starts(fits)}
    record |= {"span": study.span(fits.index)} if isinstance(study, TrackStudy) else {}
    try:
        found, minima = _examine(study, fits) if len(ranking) else (_nearest_miss(study, fits), [])
    except UntrustedCode:
        found, minima = _from_losses_alone(study, fits)
    for rank, minimum in enumerate(minima):
        labels[ranking[minimum.members]] = rank
    if minima:
        lone, estimates = sum(len(minimum.members) == 1 for minimum in minima), found["minima"][0]["estimates"]
        record |= {"loss": fits.loss[ranking[0]], "estimates": estimates, "minima_found": len(minima)}
        record |= {"standard_errors": dict.fromkeys(estimates), "limits": {name: [None, None] for name in estimates}}
        record["new_minimum_chance"] = lone / record["starts"]["done"]
        if len(minima[0].members) == 1 and estimates and "span" not in record:
            only = (
                "Only one start was fitted"
                if record["starts"]["done"] == 1
                else "The best minimum was reached only once"
            )
            record["warnings"].append(f"{only}, so a better one may exist. Raise sweep.starts.")
    return Findings(plain(record | found | {"warnings": record["warnings"] + found.get("warnings", [])}), labels)


def _nearest_miss(study: FitStudy, fits: CaseFits) -> Record:
    missed = fits.estimate[fits.status == Status.INFEASIBLE][:MOST_MINIMA_LISTED]
    if not len(missed):
        return {}
    case = study.case(fits.index, fits.anchor)
    nearest = min(missed[:, case.positions], key=lambda values: worst_violation(case.problem, values))
    return (
        describe_optimum(case, nearest) if study.config.river else {"constraints": describe_constraints(case, nearest)}
    )


def _from_losses_alone(study: FitStudy, fits: CaseFits) -> tuple[Record, list[Minimum]]:
    if not len(fits.ranking):
        return {}, []
    losses, values = fits.loss[fits.ranking], fits.estimate[fits.ranking]
    minima = group_without_model(losses, [None] * len(losses), resolved=False)

    def named(row: Vector) -> dict[str, float]:
        return {name: value for name, value in zip(study.plan.parameters, row) if not np.isnan(value)}

    warning = (
        "No analysis of this case is stored, and making one would run its Python model. Running the sweep stores it."
    )
    return {"minima": _describe(minima, named, values, losses), "warnings": [warning]}, minima


def _examine(study: FitStudy, fits: CaseFits) -> tuple[Record, list[Minimum]]:
    case = study.case(fits.index, fits.anchor)
    problem, values, losses = case.problem, fits.estimate[np.ix_(fits.ranking, case.positions)], fits.loss[fits.ranking]
    if isinstance(problem, RiverProblem):
        minima = group_without_model(losses, [pipes_in_use(problem, plan) for plan in values], resolved=True)
    else:
        minima = find_minima(Refitter(problem), problem.space.to_point(values), losses)
    record = {"minima": _describe(minima, functools.partial(decided, problem), values, losses)}
    if not study.config.is_fit:
        return record | describe_optimum(case, values[0]), minima
    return record | _inference(study, case, fits, minima), minima


def _inference(study: FitStudy, case: FitCase, fits: CaseFits, minima: list[Minimum]) -> Record:
    names, values = case.problem.space.names, fits.estimate[np.ix_(fits.ranking, case.positions)]
    linear = Linearisation(case.problem, values[0], study.config.statistics)
    found = judge(linear, Refitter(case.problem, PROBE_ITERATIONS), values[minima[0].members])
    errors = np.where(linear.at_bound, np.nan, linear.standard_errors(np.eye(len(names))))
    # With a neighbour held on its bound, a parameter that the data leave loose would look determined.
    withheld = ("runaway", "unidentified") if linear.at_bound.any() else ("runaway",)
    errors[[place for place, own in enumerate(found.verdicts) if own.verdict in withheld]] = np.nan
    record = {
        "standard_errors": dict(zip(names, errors)),
        "limits": {
            name: [value - reach, value + reach]
            for name, value, reach in zip(names, linear.values, linear.quantile * errors)
        },
        "identifiability": {name: verdict.verdict for name, verdict in zip(names, found.verdicts)},
        "reasons": {name: verdict.reason for name, verdict in zip(names, found.verdicts)},
        "noise": dict(zip(case.problem.objective.noise_names(linear.observed), linear.noise)),
        "derived": derived_quantities(case, linear),
        "combinations": determined_combinations(linear, found),
        "statistics": {**_statistics(linear, errors), "validation": validation_error(study, case, linear)},
        "warnings": _warnings_about_minima(linear, fits, minima, found),
    }
    if case.problem.is_constrained:
        record["constraints"] = describe_constraints(case, linear.values)
    if case.problem.python_run and len(linear.observed) <= MOST_PREDICTIONS_KEPT:
        # A report may not run the model, so it draws these.
        rows = {
            name: column
            for name, column in fitted_rows(study, case, linear).items()
            if "residual" not in name and "/" not in name
        }
        record["predictions"] = [dict(zip(rows, cells)) for cells in zip(*rows.values())]
    return record


def _count_starts(fits: CaseFits) -> Record:
    counts = {Status(code): count for code, count in zip(*np.unique(fits.status, return_counts=True))}
    pending, converged = counts.pop(Status.PENDING, 0), counts.pop(Status.CONVERGED, 0)
    failures = {status.label: count for status, count in sorted(counts.items(), key=lambda item: -item[1])}
    return {
        "planned": len(fits.status),
        "done": len(fits.status) - pending,
        "converged": converged,
        "failures": failures,
    }


def _describe(
    minima: Sequence[Minimum], named: Callable[[Vector], dict[str, float]], values: np.ndarray, losses: Vector
) -> list[Record]:
    return [
        {"loss": losses[best], "estimates": named(values[best]), "starts": len(one.members), "resolved": one.resolved}
        for one in minima[:MOST_MINIMA_LISTED]
        for best in one.members[:1]
    ]


def _statistics(linear: Linearisation, errors: Vector) -> Record:
    names, objective = linear.problem.space.names, linear.problem.objective
    record: Record = {
        "level": linear.settings.level,
        "values": len(linear.observed),
        "parameters": len(names),
        "rank": linear.whole.rank,
        "degrees_of_freedom": linear.dof,
        "noise_is_given": linear.noise_is_given,
        "residual_sd": None if linear.knows_scale else math.sqrt(linear.variance),
        "singular_values": linear.whole.singular_values,
        "covariance": unavailable(linear.unavailable) if linear.unavailable else _covariance(linear, errors),
        "criteria": information_criteria(linear),
        **Goodness(linear).report(),
    }
    if objective.norm == 2:
        relative = linear.gradient * linear.values / linear.loss if linear.loss else np.full(len(names), np.nan)
        record["gradient"] = dict(zip(names, linear.gradient))
        record["relative_gradient"] = dict(zip(names, relative))
        record["largest_relative_gradient"] = np.abs(relative[~linear.at_bound]).max(initial=0.0)
        record["hessian"] = (1 if objective.is_likelihood else 2) * linear.design.T @ linear.design
    return record


def _covariance(linear: Linearisation, errors: Vector) -> Record:
    """Over the parameters that have a standard error."""
    known, names = np.isfinite(errors), np.array(linear.problem.space.names, dtype=object)
    if not known.any():
        return unavailable("every parameter is on a bound or undetermined")
    inverse = linear.inside.inverse[np.ix_(known[~linear.at_bound], known[~linear.at_bound])]
    scale = np.sqrt(np.diag(inverse))
    correlation = np.clip(inverse / np.outer(scale, scale), -1, 1)
    return {
        "parameters": names[known],
        "left_out": names[~known],
        "matrix": linear.variance * inverse,
        "correlation": correlation,
    }


def _warnings_about_starts(fits: CaseFits) -> list[str]:
    warnings = [Remark(code).sentence for code in np.unique(fits.remark) if code]
    warnings += [f"{count_of(count, 'fit')} ended in {message}" for message, count in fits.messages.items()]
    failed = fits.status[(fits.status != Status.PENDING) & (fits.status != Status.CONVERGED)]
    if len(failed) and not len(fits.ranking):
        commonest = Status(int(np.bincount(failed).argmax()))
        warnings.append(f"No start converged. The commonest ending was {commonest.label}: {commonest.advice}.")
    return warnings


def _warnings_about_minima(
    linear: Linearisation, fits: CaseFits, minima: list[Minimum], found: Identifiability
) -> list[str]:
    warnings, losses, unit = [], fits.loss[fits.ranking], loss_unit(linear.problem, linear.loss)
    slack = 0.01 * unit + 1e3 * linear.loss_noise
    if rivals := sum(losses[minimum.members[0]] <= losses[0] + max(3.84 * unit, slack) for minimum in minima[1:]):
        warnings.append(
            f"The data cannot tell the best minimum from {count_of(rivals, 'other')}; its limits hold only near itself."
        )
    if np.nanmin(fits.loss) < losses[0] - slack:
        start = int(np.nanargmin(fits.loss))
        status = Status(fits.status[start])
        warnings.append(
            f"Start {start} got to a lower loss, {fits.loss[start]:.6g}, but ended as {status.label}: {status.advice}."
        )
    groups: list[set[int]] = []
    for place, own in found.running.items():
        linked = {place, *own.company}
        groups = [
            *(group for group in groups if not group & linked),
            linked.union(*(group for group in groups if group & linked)),
        ]
    for group in map(sorted, groups):
        names = listing(linear.problem.space.names[place] for place in group)
        subject = f"The parameters {names} run off together" if len(group) > 1 else f"The parameter {names} runs off"
        warnings.append(f"{subject}: the loss keeps falling towards a limit, and no finite values are best.")
    return warnings
