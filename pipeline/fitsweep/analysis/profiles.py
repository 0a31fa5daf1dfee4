"""A parameter's whole profile, finely enough to be drawn, and its limits to many digits."""

import numpy as np

from fitsweep.analysis.case_fits import CaseFits
from fitsweep.analysis.fit_analysis import best_fit
from fitsweep.analysis.profile_walk import FOR_A_CURVE, Side
from fitsweep.analysis.profiler import KnownPoints, Profiler
from fitsweep.analysis.quantities import Parameter, Visit
from fitsweep.analysis.quantity_profile import QuantityProfile
from fitsweep.analysis.refit import Budget, Refitter, loss_unit
from fitsweep.findings.base import Estimates
from fitsweep.findings.obstacles import Cause, LossIsNoLikelihood, Unavailable, unavailable
from fitsweep.findings.profiles import Ending, Optimum, Profile, ProfileSide
from fitsweep.study.fit_study import FitStudy


def profile_parameter(
    study: FitStudy, fits: CaseFits, estimates: Estimates, name: str, level: float
) -> Profile | Unavailable:
    case, linear = best_fit(study, fits, estimates)
    if not linear.statistics.has_likelihood:
        return unavailable(LossIsNoLikelihood(objective=case.problem.objective.name))
    with np.errstate(all="ignore"):
        starts = case.problem.space.to_point(fits.guess[:, case.positions])
        profiler = Profiler(linear, Refitter.of_fit(case.problem), starts, Budget(), level)
        parameter = profiler.parameters[case.problem.space.names.index(name)]
        (proposal,) = profiler.proposals([parameter])
        if not proposal.can_be_checked or (linear.is_exact and not linear.knows_scale):
            return unavailable(Cause.EXACT_FIT_HIDES_NOISE)
        known = KnownPoints(linear.point[None], np.array([linear.loss]))
        profile = QuantityProfile(profiler, proposal, known, pace=FOR_A_CURVE)
        profile.walk()
        visited = sorted(profile.visited, key=lambda visit: visit.at)
        lower, upper = (_described(profiler, parameter, side, index) for index, side in enumerate(profile.sides))
        return Profile(
            threshold=profile.thresholds[0],
            sides=(lower, upper),
            values=[parameter.value_at(visit.at) for visit in visited],
            losses=[visit.loss for visit in visited],
            better=_better_optimum(profiler, min(visited, key=lambda visit: visit.loss)),
        )


def _described(profiler: Profiler, parameter: Parameter, side: Side, index: int) -> ProfileSide:
    value = parameter.value_at(side.end.at)
    match side.ending:
        case Ending.BOUND:
            # A bound of zero only keeps a parameter positive.
            bound = parameter.value_at(parameter.limits[index])
            return ProfileSide(limit=None, kind=Ending.BOUND if 0 < abs(bound) < np.inf else Ending.OPEN, bound=bound)
        case Ending.FAILED:
            return ProfileSide(limit=None, kind=Ending.FAILED, beyond=value)
        case Ending.OPEN:
            return ProfileSide(limit=None, kind=Ending.OPEN)
    on_bound = profiler.best.on_bounds(side.end.point)
    on_bound[parameter.place] = False
    names = tuple(profiler.space.names[place] for place in np.flatnonzero(on_bound))
    return ProfileSide(limit=value, kind=Ending.SHAPED_BY_BOUND if names else Ending.CLOSED, others_on_bound=names)


def _better_optimum(profiler: Profiler, lowest: Visit) -> Optimum | None:
    best, space = profiler.best, profiler.space
    if lowest.loss >= best.loss - max(0.01 * loss_unit(best.problem, best.loss), profiler.least_rise):
        return None
    freed = profiler.refitter.refit(lowest.point)
    return Optimum(loss=freed.loss, estimates=dict(zip(space.names, space.to_values(freed.point))))
