"""A converged fit is evaluated again at a tighter tolerance, and fitted again or distrusted if its loss moves."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from fitsweep.errors import InputError
from fitsweep.objectives.verification import FitVerifier
from fitsweep.status import Status
from support import curve, fit_once, problem_of, study_of

TIMES = np.linspace(1, 30, 20)
TRUTH = np.array([1.3, 0.1])


def swing(values):
    frequency, damping = values
    return np.exp(-damping * TIMES) * np.cos(frequency * TIMES)


def oscillator(noise, size=1.0, **sections):
    """The config of a damped swing, with the closed form's least-squares estimates, standard errors and loss."""
    measured = swing(TRUTH) + noise * np.random.default_rng(0).normal(size=len(TIMES))
    best = least_squares(lambda values: swing(values) - measured, TRUTH, xtol=1e-15, ftol=1e-15, gtol=1e-15)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * 2 * best.cost / (len(TIMES) - 2))
    config = {
        "model": {"odes": {"x": "-d*x - w*y", "y": "w*x - d*y"}, "initial": {"x": size, "y": 0}},
        "data": {"measurements": pd.DataFrame({"time": TIMES, "x": size * measured})},
        "parameters": {"w": {"guess": 1.29, "bounds": [1, 2]}, "d": {"guess": 0.11, "bounds": [0.05, 1]}},
        **sections,
    }
    return config, best.x, errors, 2 * best.cost * size**2


def lorenz(**sections):
    times = np.linspace(2, 60, 30)

    def rates(_, y):
        return 10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]

    measured = solve_ivp(rates, (0, 60), [1, 1, 1], t_eval=times).y[0]
    model = {
        "odes": {"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"},
        "initial": {"x": 1, "y": 1, "z": 1},
        "outputs": {"signal": "gain*x"},
    }
    data = {"measurements": pd.DataFrame({"time": times, "signal": measured})}
    return {"model": model, "data": data, "parameters": {"gain": 1}, **sections}


@pytest.mark.parametrize(
    ("size", "solver"),
    [
        (1, {"rtol": 1e-3}),
        (1, {"rtol": 1e-3, "method": "stiff"}),
        (1, {"atol": 1e-2}),
        (1e-12, {"atol": 1e-3}),
        (1e-12, {"atol": {"x": 1e-3, "y": 1e-3}}),
    ],
)
def test_a_fit_at_too_loose_a_tolerance_is_fitted_again(size, solver):
    config, estimates, errors, loss = oscillator(1e-5, size, solver=solver)
    assert (np.abs(fit_once(config, verify=False).estimate - estimates) > 0.1 * errors).any()
    fit = fit_once(config)
    assert fit.status == Status.CONVERGED
    assert (np.abs(fit.estimate - estimates) < 0.01 * errors).all()
    assert fit.loss / loss == approx(1, abs=0.01 / 18)


@pytest.mark.parametrize(
    "sections",
    [
        {"objective": "likelihood"},
        {"estimator": {"name": "levenberg_marquardt", "data_perturbation": True}},
        {"estimator": ["nelder_mead", "trust_region"], "trace": True},
    ],
)
def test_other_methods_are_verified_too(sections):
    config, estimates, errors, _ = oscillator(1e-5, solver={"rtol": 1e-3}, **sections)
    fit = fit_once(config)
    assert fit.status == Status.CONVERGED
    assert (np.abs(fit.estimate - estimates) < 0.01 * errors).all()
    if fit.trace is not None:
        assert fit.trace[-1].tolist() == [*fit.estimate, fit.loss]


@pytest.mark.parametrize("method", ["explicit", "stiff"])
@pytest.mark.parametrize("noise", [0, 1e-12, 1e-9, 1e-7])
@pytest.mark.parametrize("rtol", [1e-3, 1e-8, 1e-13])
def test_an_exact_fit_is_trusted(method, noise, rtol):
    config, estimates, _, _ = oscillator(noise, solver={"method": method, "rtol": rtol})
    fit = fit_once(config)
    assert fit.status == Status.CONVERGED
    assert fit.estimate == approx(estimates, rel=1e-6)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_fit_that_is_accurate_is_left_as_it_is(noise):
    config, *_ = oscillator(noise)
    verified, unverified = fit_once(config), fit_once(config, verify=False)
    assert (verified.loss, verified.evaluations) == (unverified.loss, unverified.evaluations)


def test_a_fit_does_not_depend_on_those_before_it():
    config, *_ = oscillator(1e-3, solver={"rtol": 1e-4}, sweep={"starts": 12})
    study = study_of(config)
    chain, starts = study.chain(study.case(0)), study.starts.draw(0)
    assert [chain.fit(start).loss for start in starts] == [study.chain(study.case(0)).fit(row).loss for row in starts]


@pytest.mark.parametrize("rtol", [1e-8, 1e-14])
def test_a_chaotic_system_is_not_trusted(rtol):
    config = lorenz(solver={"rtol": rtol})
    assert fit_once(config).status == Status.INACCURATE
    verification = FitVerifier(problem_of(config)).verify(np.ones(1))
    assert not verification.is_settled and verification.failure is None


def test_a_run_says_why_it_has_no_result(run):
    assert run(lorenz()).summary()["failures"] == {"inaccurate": 1}


def test_the_loosest_tolerance_that_serves_is_found():
    config, estimates, _, loss = oscillator(1e-5, solver={"rtol": 1e-3})
    problem = problem_of(config)
    verification = FitVerifier(problem).verify(estimates)
    assert verification.is_settled and 1e-10 < verification.rtol == verification.problem.accuracy < 1e-3
    assert verification.loss / loss == approx(1, abs=0.01 / 18)
    assert verification.moved == approx(loss - problem.loss(estimates), rel=1e-3)


def test_a_failure_of_the_tighter_integration_is_named():
    config = lorenz(solver={"max_steps": 10})
    verification = FitVerifier(problem_of(config)).verify(np.ones(1))
    assert not verification.is_settled and verification.failure == Status.TOO_MANY_STEPS


def test_fujita_is_not_fitted_below_its_optimum(reference_data):
    """The best published loss is -66.581."""
    near = [
        *(0.001476, 5.584e-4, 3.564e7, 64310, 0.005062, 0.01174, 1e-8, 1e-8, 0.05317, 0.04008),
        *(1e-8, 1.141e-4, 2.905e-4, 0.01696, 9.38e-4, 0.02385, 2574, 7.712e-8, 89930),
    ]
    problem = reference_data / "petab/benchmarks/Fujita_SciSignal2010/Fujita_SciSignal2010.yaml"
    for rtol in (1e-4, 1e-8):
        study = study_of({"petab": problem, "solver": {"rtol": rtol}})
        assert study.plan.parameters == tuple(sorted(study.plan.parameters))
        fit = study.chain(study.case(0)).fit(np.array(near))
        assert (fit.status, fit.loss) == (Status.CONVERGED, approx(-66.581, abs=0.005))


def test_a_formula_needs_no_check():
    problem = problem_of(curve("a*x", [1, 2], [1, 3], {"a": 1}))
    verifier = FitVerifier(problem)
    assert verifier.confirms(np.ones(1), 1.0) and problem.evaluations == 0
    assert verifier.verify(np.ones(1))[:6:2] == (problem, 1.0, 0.0)


@pytest.mark.parametrize(("goal", "least"), [("x", -1.0), ("x + 1", 0.0)])
def test_a_goal_is_verified(goal, least):
    config = {
        "model": {"odes": {"x": "-w*y", "y": "w*x"}, "initial": {"x": 1, "y": 0}},
        "parameters": {"w": {"guess": 1.1, "bounds": [1, 1.2]}},
        "optimise": {"minimise": goal, "at": 20},
        "solver": {"rtol": 1e-2},
    }
    assert fit_once(config, verify=False).loss != approx(least, abs=1e-4)
    fit = fit_once(config)
    assert fit.status == Status.CONVERGED and fit.loss == approx(least, abs=3e-5)


def saved(config):
    config["data"]["measurements"].to_csv("data.csv", index=False)
    Path("sweep.yaml").write_text(json.dumps(config | {"data": {"measurements": "data.csv"}}))
    return "sweep.yaml"


def test_simulate_gives_the_verified_loss(cli):
    config = oscillator(0.01, solver={"rtol": 1e-2})[0]
    exact = np.sum((config["data"]["measurements"].x - swing([1.29, 0.11])) ** 2)
    assert cli("simulate", saved(config), "--json").json()["loss"] == approx(exact, rel=1e-3)


def test_simulate_and_check_distrust_a_chaotic_system(cli):
    path = saved(lorenz())
    assert "cannot be trusted" in " ".join(cli("simulate", path).out.split())
    assert cli("check", path, "--json").json()["trials"] == {"inaccurate": 1}


def test_a_tolerance_for_an_unknown_state_is_refused():
    with pytest.raises(InputError, match=r"solver\.atol\.z: 'z' is not a state"):
        study_of(oscillator(0.01, solver={"atol": {"z": 1e-9}})[0])
