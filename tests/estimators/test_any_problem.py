"""Chains and the constrained estimators on a problem that has only the protocol, and what it takes to add a method."""

import math

import numpy as np
import pytest
from pytest import approx

from fitsweep import InputError
from fitsweep.estimators.base import FitEstimator, Search
from fitsweep.estimators.chain import Chain
from fitsweep.estimators.registry import ESTIMATORS, parse_estimator, require_suitable
from fitsweep.minimisation.multipliers import multipliers
from fitsweep.minimisation.scaled_problem import ScaledProblem
from fitsweep.objectives.constraints import Derivatives
from fitsweep.objectives.problem import Problem
from fitsweep.objectives.space import Space
from fitsweep.status import OK, Status
from support import curve, fit_once

SLSQP = {"name": "scipy", "method": "SLSQP"}


class NearestPoint(Problem):
    """The squared distance from (3, 4), perhaps within the unit circle."""

    last_loss, evaluations, is_constrained = math.nan, 0, True

    def __init__(self, in_circle=True):
        self.space = Space(("x", "y"), np.full(2, -5.0), np.full(2, 5.0), np.zeros(2, dtype=bool))
        self.is_constrained = in_circle

    def evaluate(self, point):
        self.evaluations += 1
        self.last_loss = float(np.sum((point - [3, 4]) ** 2))
        return OK

    def derivatives(self, point, places):
        status, rows = self.evaluate(point), int(self.is_constrained)
        excess, jacobian = np.array([point @ point - 1]), 2 * point[None, places]
        gradient = 2 * (point - [3, 4])[places]
        return Derivatives(status, self.last_loss, gradient, excess[:rows], jacobian[:rows], np.ones(rows))


@pytest.mark.parametrize("methods", [[SLSQP], [{"name": "slp"}], [{"name": "slp", "max_iterations": 2}, SLSQP]])
@pytest.mark.parametrize(("in_circle", "optimum", "loss"), [(True, [0.6, 0.8], 16), (False, [3, 4], 0)])
def test_the_protocol_is_enough(methods, in_circle, optimum, loss):
    problem, estimators = NearestPoint(in_circle), [parse_estimator(method) for method in methods]
    for estimator in estimators:
        require_suitable(estimator, problem)
    fit = Chain(estimators, problem, {}).fit(np.array([-0.5, 0.1]))
    assert (fit.status, fit.loss) == (Status.CONVERGED, approx(loss, abs=1e-5))
    assert fit.estimate == approx(optimum, abs=1e-3)
    assert 0 < fit.evaluations <= problem.evaluations


def test_the_multiplier_of_the_circle():
    # 2 (x - 3) + 2 λ x = 0 at x = 0.6.
    scaled = ScaledProblem(NearestPoint(), np.array([0.6, 0.8]))
    prices, unexplained = multipliers(scaled)
    assert prices * scaled.loss_unit / scaled.constraint_units == approx([4])
    assert unexplained == approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "name", ["trust_region", "levenberg_marquardt", "quasilinearization", "nelder_mead", "bfit", "scipy"]
)
@pytest.mark.parametrize(
    ("in_circle", "reason"), [(True, "cannot keep to constraints"), (False, "needs measurements, not a goal")]
)
def test_an_estimator_that_needs_residuals_is_refused_by_name(name, in_circle, reason):
    with pytest.raises(InputError, match=f"{name} {reason}.*these can: slp, scipy with method SLSQP"):
        require_suitable(parse_estimator({"name": name}), NearestPoint(in_circle))


def test_only_data_can_be_perturbed():
    with pytest.raises(InputError, match="slp cannot perturb the data"):
        require_suitable(parse_estimator({"name": "slp", "data_perturbation": True}), NearestPoint(False))


class OneStep(FitEstimator):
    def search_fit(self, problem, monitor):
        return OneStepSearch(problem, monitor)


class OneStepSearch(Search):
    def run(self, start, random):
        self.monitor.reached(start, self.problem.loss(start))
        evaluation = self.problem.evaluation
        point = start - np.linalg.lstsq(evaluation.jacobian.T, evaluation.residuals)[0]
        return self.monitor.reached(point, self.problem.loss(point)) or Status.CONVERGED


def test_a_new_estimator_needs_only_its_classes_and_a_name(monkeypatch):
    monkeypatch.setitem(ESTIMATORS, "one_step", f"{__name__}:OneStep")
    x, y = [1.0, 2, 3, 4], [2.0, 3, 7, 8]
    fit = fit_once(curve("a*x + b", x, y, {"a": 1, "b": 1}), estimator="one_step")
    assert (fit.status, fit.iterations, fit.evaluations) == (Status.CONVERGED, 1, 2)
    assert fit.estimate == approx(np.polyfit(x, y, 1))
