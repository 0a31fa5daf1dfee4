"""The estimators by name."""

from collections.abc import Mapping
from typing import Any

from fitsweep.errors import InputError, suggest
from fitsweep.estimators.base import Estimator
from fitsweep.estimators.bfit import Bfit
from fitsweep.estimators.levenberg_marquardt import LevenbergMarquardt
from fitsweep.estimators.nelder_mead import NelderMead
from fitsweep.estimators.quasilinearization import Quasilinearization
from fitsweep.estimators.scipy_methods import Scipy
from fitsweep.estimators.trust_region import TrustRegion
from fitsweep.objectives.problem import Problem

DEFAULT_ESTIMATOR = "trust_region"

ESTIMATORS: dict[str, type[Estimator]] = {
    "trust_region": TrustRegion,
    "levenberg_marquardt": LevenbergMarquardt,
    "quasilinearization": Quasilinearization,
    "nelder_mead": NelderMead,
    "bfit": Bfit,
    "scipy": Scipy,
}


def parse_estimator(method: Mapping[str, Any]) -> Estimator:
    name = method["name"]
    if name not in ESTIMATORS:
        raise InputError(f"{name!r} is not an estimator. {suggest(name, ESTIMATORS, 'estimators')}")
    return ESTIMATORS[name].parse(method)


def require_suitable(estimator: Estimator, problem: Problem) -> None:
    if objection := estimator.objection(problem):
        able = [name for name in ESTIMATORS if not parse_estimator({"name": name}).objection(problem)]
        raise InputError(f"{estimator.name} {objection}. With their default settings, these can: {', '.join(able)}.")
