"""Recognises a best fit that is not worth a verdict, and its likely cause."""

import math

import numpy as np
from scipy import special

from fitsweep.analysis.linearisation import Linearisation
from fitsweep.findings.base import Statement
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.warnings import FarOrigin, HeldByBounds, Hopeless, LateFirstMeasurement, NoStartNearby
from fitsweep.model.symbolic import TIME
from fitsweep.study.fit_study import FitCase, FitStudy

# A fit is worse than the mean by more than chance at this level; or by this factor, however few the values.
WORSE_LEVEL, SURELY_WORSE = 0.999, 4.0
# A predictor's origin is far when it is this many times the span of its values away.
FAR = 30.0
# The search is in doubt when the best minimum was reached by at most two starts, or by this share of them.
RARELY = 0.05
FEWEST_STARTS, MANY_MINIMA = 8, 5


def hopelessness(study: FitStudy, case: FitCase, linear: Linearisation, findings: CaseFindings) -> Hopeless | None:
    squares = float(linear.weighted @ linear.weighted)
    about_mean = float(np.sum(linear.centred(linear.problem.transformed(linear.observed.value)) ** 2))
    if not linear.is_exact and about_mean > 0 and not _is_within_given_noise(linear, squares):
        if squares > _chance_excess(linear) * about_mean:
            return Hopeless(how="worse_than_mean", times=squares / about_mean, cause=likely_cause(study, case, linear))
        if squares > 0.999 * about_mean and linear.whole.rank < len(linear.values) and _is_level(linear, about_mean):
            return Hopeless(how="plateau", cause=likely_cause(study, case, linear))
    is_lost = findings.minima[0].starts <= 2 and findings.minima_found >= MANY_MINIMA
    if is_lost and (origin := troublesome_origin(study, case, linear, findings)):
        return Hopeless(how="search", cause=origin)
    return None


def likely_cause(study: FitStudy, case: FitCase, linear: Linearisation | None) -> Statement:
    if late := late_start(study, case):
        return late
    if origins := _far_origins(study, case):
        return origins[0]
    if linear and linear.at_bound.any():
        return HeldByBounds(names=tuple(np.array(linear.problem.space.names)[linear.at_bound].tolist()))
    space = case.problem.space
    is_linear_from_zero = ~space.is_log & (space.lower <= 0) & (space.upper >= 0) & np.isfinite(space.upper)
    return NoStartNearby(linear_from_zero=tuple(np.array(space.names)[is_linear_from_zero].tolist()))


def late_start(study: FitStudy, case: FitCase) -> LateFirstMeasurement | None:
    late = study.late_start(case.bound_model.label)
    return LateFirstMeasurement(independent=late.independent, first=late.first) if late else None


def troublesome_origin(
    study: FitStudy, case: FitCase, linear: Linearisation, findings: CaseFindings
) -> FarOrigin | None:
    """One that ties the parameters together so tightly that few starts reach the best minimum."""
    done, reached = findings.starts.done, findings.minima[0].starts
    if done < FEWEST_STARTS or reached > max(2, RARELY * done) or len(linear.values) < 2:
        return None
    for origin in _far_origins(study, case):
        if linear.whole.singular_values[-1] < 3 * origin.span / abs(origin.shift):
            return origin
    return None


def _is_within_given_noise(linear: Linearisation, squares: float) -> bool:
    return linear.noise_is_given and squares <= special.chdtri(len(linear.observed), 1 - WORSE_LEVEL)


def _chance_excess(linear: Linearisation) -> float:
    """Where there is no signal, each response's mean absorbs some noise that a true model need not."""
    means = len(np.unique(linear.observed.response))
    dof = len(linear.observed) - means
    return min(1 + special.fdtri(means, dof, WORSE_LEVEL) * means / dof, SURELY_WORSE)


def _is_level(linear: Linearisation, about_mean: float) -> bool:
    """Whether the predictions hardly vary."""
    return float(np.sum(linear.centred(linear.problem.transformed(linear.predictions)) ** 2)) < 1e-3 * about_mean


def _far_origins(study: FitStudy, case: FitCase) -> list[FarOrigin]:
    model, observed = case.bound_model.model, case.problem.setup.observations
    columns = {name: observed.table.numbers(name)[observed.row] for name in model.covariates}
    if TIME in model.symbols or (model.python and model.has_times):
        columns = {study.independent: observed.time} | columns
    origins = []
    for name, column in columns.items():
        values = column[np.isfinite(column)]
        if len(values) and 0 < FAR * np.ptp(values) < np.abs(values).min():
            span = float(np.ptp(values))
            digits = -math.floor(math.log10(span))
            shift = round(math.floor(values.min() * 10.0**digits) * 10.0**-digits, digits)
            origins.append(FarOrigin(predictor=name, shift=shift, span=span, is_time=name == study.independent))
    return origins
