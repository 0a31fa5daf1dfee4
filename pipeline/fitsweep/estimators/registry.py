"""The estimators by name."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from fitsweep.errors import InputError, suggest
from fitsweep.estimators.base import Estimator
from fitsweep.objectives.fit_problem import FitProblem
from fitsweep.objectives.problem import Problem

DEFAULT_ESTIMATOR = {"name": "trust_region"}
DEFAULT_UNDER_CONSTRAINTS = {"name": "scipy", "method": "SLSQP"}

# Named rather than imported, since a kind of study may bring its own.
ESTIMATORS = {
    "trust_region": "fitsweep.estimators.trust_region:TrustRegion",
    "levenberg_marquardt": "fitsweep.estimators.levenberg_marquardt:LevenbergMarquardt",
    "quasilinearization": "fitsweep.estimators.quasilinearization:Quasilinearization",
    "nelder_mead": "fitsweep.estimators.nelder_mead:NelderMead",
    "bfit": "fitsweep.estimators.bfit:Bfit",
    "scipy": "fitsweep.estimators.scipy_methods:Scipy",
    "slp": "fitsweep.estimators.slp:Slp",
    "add_pipes": "fitsweep.kinds.river.add_pipes:AddPipes",
}


def parse_estimator(method: Mapping[str, Any]) -> Estimator:
    name = method["name"]
    if name not in ESTIMATORS:
        raise InputError(f"{name!r} is not an estimator. {suggest(name, ESTIMATORS, 'estimators')}")
    return resolve_name(ESTIMATORS[name]).parse(method)


def _objection(estimator: Estimator, problem: Problem) -> str | None:
    objection = estimator.objection(problem)
    is_plain_fit = isinstance(problem, FitProblem) and not problem.is_constrained
    if not objection and estimator.data_perturbation and not is_plain_fit:
        return "cannot perturb the data under constraints or towards a goal"
    return objection


def require_suitable(estimator: Estimator, problem: Problem) -> None:
    if objection := _objection(estimator, problem):
        able = [name for name in ESTIMATORS if not _objection(parse_estimator({"name": name}), problem)]
        if "scipy" not in able and not _objection(parse_estimator(DEFAULT_UNDER_CONSTRAINTS), problem):
            able.append("scipy with method SLSQP")
        cure = f"With their default settings, these can: {', '.join(able)}." if able else "Choose a smooth objective."
        raise InputError(f"{estimator.name} {objection}. {cure}")
