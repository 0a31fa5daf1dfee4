"""The equally good solutions of an archive's cases, whether or not they have been analysed."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from fitsweep.analysis.case_fits import best_fits
from fitsweep.analysis.case_selection import case_at
from fitsweep.analysis.solutions import AS_GOOD, TIED, Point, Solutions, loss_unit_of, uncertainty_of
from fitsweep.archive.reader import Archive
from fitsweep.arrays import Indices, Vector
from fitsweep.findings.base import Coords
from fitsweep.findings.case import CaseFindings
from fitsweep.status import Status

if TYPE_CHECKING:
    from fitsweep.study.fit_study import FitCase

MOST_SOLUTIONS = 24


def solutions_of(archive: Archive, cases: Indices, analysed: Mapping[int, CaseFindings]) -> list[Solutions]:
    """Of those that have a converged fit. The `analysed` lend their noise and standard errors to the rest."""
    fitted = {case: analysed[case] for case in cases.tolist() if case in analysed and analysed[case].minima}
    solutions = {case: Solutions.of(findings) for case, findings in fitted.items()}
    if len(others := cases[~np.isin(cases, list(analysed))]):
        solutions |= _from_fits(archive, others, next(iter(fitted.values()), None))
    return [solutions[case] for case in cases.tolist() if case in solutions]


def _from_fits(archive: Archive, cases: Indices, lender: CaseFindings | None) -> dict[int, Solutions]:
    """The best fit, and those with as good a loss that lie more than a standard error from any before them."""
    plan, best = archive.plan, best_fits(archive)
    cases = np.sort(cases[best.start[cases] >= 0])
    found = {case: ([best.estimate[case]], [True]) for case in cases.tolist()}
    if lender and plan.starts > 1:
        unit, ignored = loss_unit_of(lender), Solutions.of(lender).undetermined
        known = {name: uncertainty_of(lender, name) for name in lender.estimates if name not in ignored}
        errors = np.array([known.get(name) or np.inf for name in plan.parameters])
        for part in np.array_split(cases, 1 + len(cases) * plan.starts // 100_000):
            fits = plan.fits_of(part)
            rises = archive.read("loss", fits) - best.loss[plan.case_of(fits)]
            is_good = (archive.read("status", fits) == Status.CONVERGED) & (rises <= AS_GOOD * unit)
            fits, rises = fits[is_good], rises[is_good]
            estimates, owners = archive.read("estimate", fits), plan.case_of(fits)
            for row in np.flatnonzero((np.abs(estimates - best.estimate[owners]) > errors).any(axis=1)):
                points, is_tied = found[owners[row]]
                if len(points) < MOST_SOLUTIONS and (np.abs(estimates[row] - points) > errors).any(axis=1).all():
                    points.append(estimates[row])
                    is_tied.append(bool(rises[row] <= TIED * unit))

    def named(values: Vector) -> Point:
        return {name: value for name, value in zip(plan.parameters, values.tolist()) if not np.isnan(value)}

    return {
        case: Solutions(plan.coords(case), list(map(named, points)), is_tied)
        for case, (points, is_tied) in found.items()
    }


def derived_values(archive: Archive, coords: Coords, point: Point) -> dict[str, float]:
    """By name, and as name[experiment]. None of a Python model that may not be run."""
    from fitsweep.model.python_model import UntrustedCode
    from fitsweep.simulate.prediction import predict

    try:
        case = _original_case(archive, case_at(archive.plan, {**coords, "replicate": 0}))
        values = np.array([point.get(name, np.nan) for name in case.problem.space.names])
        with np.errstate(all="ignore"):
            grid = predict(case.problem.setup, values, case.bound_model.derived.formulas)
    except UntrustedCode:
        return {}
    derived, labels = {}, case.bound_model.experiment_labels(grid.experiments)
    for name in grid.quantities:
        by_experiment = grid.of(name).values.tolist()
        derived[name] = next((value for value in by_experiment if not np.isnan(value)), np.nan)
        derived |= {f"{name}[{label}]": value for label, value in zip(labels, by_experiment)}
    return derived


@functools.lru_cache(maxsize=1)
def _original_case(archive: Archive, index: int) -> "FitCase":
    from fitsweep.analysis.fit_analysis import with_measurements

    return with_measurements(archive.study).case(index)
