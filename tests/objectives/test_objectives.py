"""Each objective's optimum against SciPy, working on the formulas directly."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

from fitsweep import InputError
from fitsweep.native import entry_point
from fitsweep.native.sums import dot
from fitsweep.objectives.base import BoundObjective, Objective
from fitsweep.objectives.evaluation import check_finite
from fitsweep.objectives.registry import OBJECTIVES
from fitsweep.objectives.residuals import ResidualWorkspace, fill_residuals, set_smooth_loss_error
from fitsweep.status import OK, Status
from support import curve, fit_once, problem_of, study_of

RANDOM = np.random.default_rng(3)
X = np.linspace(0.2, 6, 25)
Y = 8 * np.exp(-0.4 * X) * (1 + 0.06 * RANDOM.standard_normal(25)) + 2
WEIGHT = RANDOM.uniform(0.5, 2, 25)


def config(objective, **columns):
    settings = curve("a*exp(-k*x) + 2", X, Y, {"a": 5, "k": {"guess": 1, "bounds": [0.01, 10]}}, objective=objective)
    settings["data"]["measurements"] = settings["data"]["measurements"].assign(**columns)
    return settings


def predicted(values):
    return values[0] * np.exp(-values[1] * X) + 2


def minimum(loss, start):
    for _ in range(4):
        result = optimize.minimize(
            loss, start, method="Nelder-Mead", options={"xatol": 1e-11, "fatol": 1e-14, "maxfev": 3000}
        )
        start = result.x
    return result


NORMS = {
    "least_squares": lambda e, z: WEIGHT @ e**2,
    "relative_least_squares": lambda e, z: WEIGHT @ (e / z) ** 2,
    "absolute": lambda e, z: np.sqrt(WEIGHT) @ np.abs(e),
    "relative_absolute": lambda e, z: np.sqrt(WEIGHT) @ np.abs(e / z),
    "chebyshev": lambda e, z: np.max(np.sqrt(WEIGHT) * np.abs(e)),
}


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("name", NORMS)
def test_norms(name, transform):
    scale = np.log if transform else np.array
    expected = minimum(lambda values: NORMS[name](scale(Y) - scale(predicted(values)), scale(Y)), [8, 0.4])
    fit = fit_once(config({"name": name, "transform": transform}, y_weight=WEIGHT))
    assert (fit.status, fit.loss) == (Status.CONVERGED, approx(expected.fun, rel=1e-9))
    assert fit.estimate == approx(expected.x, rel=1e-5)


@pytest.mark.parametrize("estimator", ["trust_region", "quasilinearization"])
def test_losses_with_corners_end_on_the_vertex(estimator):
    misses = np.sort(np.abs(Y - predicted(fit_once(config("absolute"), [7, 0.5], estimator=estimator).estimate)))
    assert misses[:2] == approx([0, 0], abs=1e-10)
    misses = np.sort(np.abs(Y - predicted(fit_once(config("chebyshev"), [7, 0.5], estimator=estimator).estimate)))
    assert misses[-3] == approx(misses[-1], rel=1e-9)


@pytest.mark.parametrize("gamma", [0, 1.5, "estimate"])
@pytest.mark.parametrize("sd", [0.1, "estimate"])
@pytest.mark.parametrize(("distribution", "density"), [("normal", stats.norm), ("cauchy", stats.cauchy)])
def test_likelihoods(distribution, density, sd, gamma):
    def loss(values):
        rest = iter(values[2:])
        omega, power = (next(rest) if given == "estimate" else given for given in (sd, gamma))
        f = predicted(values)
        scale = abs(omega) * np.abs(f) ** (np.clip(power, 0, 2) / 2) / np.sqrt(WEIGHT)
        return -density.logpdf(Y, f, scale).sum() + max(power - 2, -power, 0)

    fit = fit_once(
        config({"name": "likelihood", "distribution": distribution, "sd": sd, "gamma": gamma}, y_weight=WEIGHT)
    )
    found = np.array([*fit.estimate, *fit.noise])
    assert (fit.status, fit.loss) == (Status.CONVERGED, approx(loss(found), rel=1e-10))
    assert optimize.minimize(loss, found * 0.99, method="Nelder-Mead", options={"xatol": 1e-7}).x == approx(
        found, rel=1e-3, abs=1e-9
    )


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("distribution", ["normal", "cauchy"])
def test_the_likelihoods_gradient(distribution, transform):
    problem = problem_of(
        config({"name": "likelihood", "distribution": distribution, "gamma": "estimate", "transform": transform})
    )
    point = np.array([7.5, -1.0])
    expected = [(problem.loss(point + step) - problem.loss(point - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    problem.evaluate(point)
    assert 2 * problem.evaluation.jacobian @ problem.evaluation.residuals == approx(expected, rel=1e-6)


def test_given_deviations_are_weights_and_known_noise():
    sd = 1 / np.sqrt(WEIGHT)
    squares, likelihood = (fit_once(config(name, y_sd=sd)) for name in ("least_squares", "likelihood"))
    assert squares.loss == approx(WEIGHT @ (Y - predicted(squares.estimate)) ** 2)
    assert likelihood.loss == approx(-stats.norm.logpdf(Y, predicted(squares.estimate), sd).sum())


def test_each_response_has_its_own_noise(run):
    x, random = np.arange(1.0, 201), np.random.default_rng(0)
    table = pd.DataFrame(
        {"x": x, "u": 2 * x + 0.1 * random.standard_normal(200), "v": 2 + 5 * random.standard_normal(200)}
    )
    results = run(
        {"model": {"outputs": {"u": "a*x", "v": "a"}}, "data": {"measurements": table}, "parameters": {"a": 1}},
        objective="likelihood",
    )
    (case,) = results.summary()["cases"]
    a = case["estimates"]["a"]
    assert case["noise"] == approx(
        {"sd[u]": np.sqrt(np.mean((table.u - a * x) ** 2)), "sd[v]": np.sqrt(np.mean((table.v - a) ** 2))}
    )
    assert results.fits.noise_estimate.sel(noise_parameter="sd[v]").item() == approx(case["noise"]["sd[v]"])


def test_cauchy_errors_resist_an_outlier():
    spoilt = Y + 30 * (np.arange(25) == 3)
    clean = fit_once(config(None)).estimate
    squares, cauchy = (
        fit_once(config(objective, y=spoilt)).estimate
        for objective in (None, {"name": "likelihood", "distribution": "cauchy"})
    )
    assert abs(squares[0] / clean[0] - 1) > 0.5
    assert cauchy == approx(clean, rel=0.05)


def test_the_simulated_heteroscedasticity_is_recovered():
    x = np.geomspace(1, 1000, 4000)
    y = 3 * x + 0.2 * (3 * x) ** 0.65 * np.random.default_rng(1).standard_normal(len(x))
    fit = fit_once(curve("a*x", x, y, {"a": 1}), objective={"name": "likelihood", "gamma": "estimate"})
    assert list(fit.noise) == [approx(0.2, rel=0.1), approx(1.3, abs=0.04)]


@pytest.mark.parametrize(
    "objective", ["relative_least_squares", "relative_absolute", {"name": "least_squares", "transform": "log"}]
)
def test_a_measured_zero_names_its_row(tmp_path, objective):
    (file := tmp_path / "data.csv").write_text("x,y\n1,2\n2,0\n3,5\n")
    with pytest.raises(InputError, match=r"data\.csv:3: y = 0"):
        study_of(config(objective), data={"measurements": str(file)})


@entry_point()
def sum_of_fourth_powers(workspace: ResidualWorkspace) -> int:
    status = fill_residuals(workspace)
    if status != OK:
        return status
    evaluation = workspace.evaluation
    for entry, residual in enumerate(evaluation.residuals):
        evaluation.residuals[entry] = residual**2
        for place in range(len(evaluation.jacobian)):
            evaluation.jacobian[place, entry] *= 2 * residual
    evaluation.loss = dot(evaluation.residuals, evaluation.residuals)
    set_smooth_loss_error(workspace, evaluation.loss)
    return check_finite(evaluation)


class FourthPowers(Objective):
    def bind(self, workspace, observations):
        return BoundObjective(sum_of_fourth_powers.bind(workspace), np.zeros(0))


def test_a_new_objective_needs_only_its_class_and_a_name(monkeypatch):
    monkeypatch.setitem(OBJECTIVES, "fourth_powers", FourthPowers)
    expected = minimum(lambda values: np.sum((Y - predicted(values)) ** 4), [8, 0.4])
    fit = fit_once(config("fourth_powers"))
    assert (fit.status, fit.loss) == (Status.CONVERGED, approx(expected.fun, rel=1e-9))
    with pytest.raises(InputError, match="needs a norm of the residuals, not the fourth_powers"):
        study_of(config("fourth_powers"), estimator="quasilinearization")
