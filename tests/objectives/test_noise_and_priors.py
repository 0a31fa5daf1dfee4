"""Noise formulas, transforms, Laplace errors, priors and named cells, against SciPy's densities and closed forms."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

from fitsweep.errors import InputError
from fitsweep.status import OK, Status
from simulating import central_differences
from support import curve, fit_once, problem_of, study_of

X = np.linspace(1, 5, 21)
Y = 3 * np.exp(-0.4 * X) * (1 + 0.1 * np.random.default_rng(3).standard_normal(len(X)))
DENSITIES = {"normal": stats.norm, "laplace": stats.laplace, "cauchy": stats.cauchy}
POSITIVE = {"guess": 0.3, "bounds": [1e-4, 100]}


def noisy(config, formula):
    return config | {"model": config["model"] | {"noise": {"y": formula}}}


def check_loss(problem, values, expected):
    point = problem.space.to_point(np.array(values))
    assert problem.evaluate(point) == OK
    assert problem.evaluation.loss == approx(expected(np.array(values)), rel=1e-12)
    gradient = 2 * problem.evaluation.jacobian @ problem.evaluation.residuals
    assert gradient == approx(central_differences(lambda at: expected(problem.space.to_values(at)), point), rel=1e-6)


@pytest.mark.parametrize("distribution", DENSITIES)
@pytest.mark.parametrize("transform", [None, "log", "log10"])
@pytest.mark.parametrize("gamma", [0, 1])
def test_loss_and_gradient_with_a_noise_formula(distribution, transform, gamma):
    config = noisy(curve("a*exp(-k*x)", X, Y, {"a": 2.0, "k": POSITIVE, "s": POSITIVE, "r": 0.1}), "s + r*y")
    objective = {"name": "likelihood", "distribution": distribution, "transform": transform, "gamma": gamma}
    change = {None: np.array, "log": np.log, "log10": np.log10}[transform]

    def expected(p):
        predicted = p[0] * np.exp(-p[1] * X)
        scale = (p[2] + p[3] * predicted) * predicted ** (gamma / 2)
        return -DENSITIES[distribution].logpdf(change(Y), change(predicted), scale).sum()

    check_loss(problem_of(config, objective=objective), [2.0, 0.3, 0.05, 0.1], expected)


def test_each_response_has_its_own_errors():
    config = {
        "model": {"outputs": {"y": "a*x", "z": "a/x"}, "noise": {"y": 0.2}},
        "data": {"measurements": pd.DataFrame({"x": X, "y": Y, "z": Y - 1})},
        "parameters": {"a": 1.0},
    }
    objective = {"transform": {"y": "log10"}, "distribution": {"z": "laplace"}, "density_of": "measured"}

    def expected(p):
        misses = Y - 1 - p[0] / X
        of_y = stats.lognorm.logpdf(Y, 0.2 * np.log(10), scale=p[0] * X)
        return -of_y.sum() - stats.laplace.logpdf(misses, scale=np.abs(misses).mean()).sum()

    check_loss(problem_of(config, objective={"name": "likelihood", **objective}), [1.3], expected)


def test_a_noise_parameter_has_its_textbook_estimate_and_error(run):
    config = noisy(curve("m + 0*x", X, Y, {"m": {"bounds": [-9, 9]}, "s": POSITIVE}), "s")
    results = run(config, sweep={"starts": 4, "objectives": ["likelihood", "least_squares"]})
    likelihood, squares = results.summary()["cases"]
    assert likelihood["estimates"] == approx({"m": Y.mean(), "s": Y.std()})
    assert likelihood["standard_errors"] == approx({"m": stats.sem(Y), "s": Y.std() / (2 * len(Y)) ** 0.5})
    assert not likelihood["statistics"]["noise_is_given"]
    assert squares["estimates"] == approx({"m": Y.mean()})


@pytest.mark.parametrize("guess", [[0, 0, 1], [Y[0], 0, 1e-3], [50, -9, 80]])
def test_laplace_errors_give_the_least_absolute_deviations(guess):
    design, identity = np.column_stack([X**0, X]), np.eye(len(X))
    bounds = [(None, None)] * 2 + [(0, None)] * 2 * len(X)
    best = optimize.linprog(
        [0, 0] + [1] * 2 * len(X), A_eq=np.hstack([design, identity, -identity]), b_eq=Y, bounds=bounds
    )
    config = noisy(curve("a + b*x", X, Y, {"a": 0, "b": 0, "s": POSITIVE}), "s")
    fit = fit_once(config, guess, objective={"name": "likelihood", "distribution": "laplace"})
    assert fit.status == Status.CONVERGED
    assert fit.estimate == approx([*best.x[:2], best.fun / len(X)], rel=1e-5)


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize(
    ("prior", "log_density"),
    [
        ({"normal": [1, 0.5]}, lambda a: stats.norm.logpdf(a, 1, 0.5)),
        ({"laplace": [1, 0.5]}, lambda a: stats.laplace.logpdf(a, 1, 0.5)),
        ({"log_normal": [1, 0.5]}, lambda a: stats.lognorm.logpdf(a, 0.5, scale=np.e)),
        ({"log_laplace": [1, 0.5]}, lambda a: stats.loglaplace.logpdf(a, 2, scale=np.e)),
        ({"normal": [1, 0.5], "transform": "log10"}, lambda a: stats.norm.logpdf(np.log10(a), 1, 0.5)),
    ],
)
def test_priors_add_their_densities(scale, prior, log_density):
    parameters = {"b": 0.1, "a": POSITIVE | {"scale": scale, "prior": prior}}
    problem = problem_of(noisy(curve("a/x + b", X, Y, parameters), 0.2))
    check_loss(problem, [0.1, 2.0], lambda p: -stats.norm.logpdf(Y, p[1] / X + p[0], 0.2).sum() - log_density(p[1]))
    assert problem.prior_loss == approx(-log_density(2.0))


def test_a_normal_prior_gives_the_conjugate_posterior(run, cli):
    results = run(noisy(curve("m + 0*x", X, Y, {"m": {"guess": 0, "prior": {"normal": [2, 0.1]}}}), 0.5))
    precision = len(Y) / 0.25 + 100
    mean, (case,) = (Y.sum() / 0.25 + 200) / precision, results.summary()["cases"]
    assert (case["estimates"]["m"], case["standard_errors"]["m"]) == approx((mean, precision**-0.5))
    without_prior = -stats.norm.logpdf(Y, mean, 0.5).sum()
    assert cli("simulate", results.path, "--json").json()["negative_log_likelihood"] == approx(without_prior)
    assert case["statistics"]["criteria"]["aic"] == approx(2 * without_prior + 2)


def test_a_noise_formula_that_is_not_positive_fails_the_evaluation():
    assert problem_of(noisy(curve("a*x", X, Y, {"a": 1}), "a")).evaluate(np.array([-1.0])) == Status.NON_FINITE


def test_starts_follow_their_distributions():
    parameters = {
        "a": {"start_distribution": {"normal": [1, 0.5], "transform": "log10"}},
        "b": {"bounds": [0, None], "start_distribution": {"laplace": [0, 2]}},
    }
    a, b = study_of(curve("a*x + b", X, Y, parameters), sweep={"starts": 1024}).starts.draw(0).T
    assert (np.log10(a).mean(), np.log10(a).std()) == approx((1, 0.5), rel=0.01)
    assert ((b == 0).mean(), b.mean()) == approx((0.5, 1), rel=0.01)


def named(gains, rates=("fast", "0.5", "")):
    rows = {"experiment": [1, 1, 2, 3], "time": 1.0, "gain": gains, "y": 1.0}
    tables = {"measurements": pd.DataFrame(rows), "experiments": pd.DataFrame({"experiment": [1, 2, 3], "k": rates})}
    model = {"constants": {"k": 0.25}, "odes": {"x": "-k*x"}, "initial": {"x": 1}, "outputs": {"y": "gain*x"}}
    return {"model": model, "data": tables, "parameters": {"fast": 2.0, "g": 3.0}}


def test_cells_may_name_parameters():
    def expected(p):
        return np.array([p[1], 7, p[1], p[0]]) * np.exp(-np.array([p[0], p[0], 0.5, 0.25]))

    point = np.array([2.0, 3.0])
    got = problem_of(named(["g", "7", "g", "fast"])).simulator.predict(point)
    assert got.values == approx(expected(point))
    assert got.sensitivities == approx(central_differences(expected, point), rel=1e-6)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (named(["g", "fats", "1", "1"]), "column 'gain': 'fats' is neither a number nor a name.*Did you mean 'fast'"),
        (named(["g", "1O.3", "1", "1"]), "column 'gain': '1O.3' is not a number"),
        (named(["g", "1", "", "1"]), "this row has a measurement but no 'gain'"),
        (curve("a*x", X, Y, {"a": {"prior": {"normal": [0, 0]}}}), "a.prior.normal: the second number must be"),
        (curve("a*x", X, Y, {"a": {"prior": {"log_normal": [0, 1]}}}), "needs a positive parameter"),
        (curve("a*x", X, Y, {"a": {"prior": {"uniform": [0, 1]}}}), "Give bounds instead"),
        (noisy(curve("a*x", X, Y, {"a": 1}), "sigma"), "model.noise.y: unknown name 'sigma'"),
        (
            curve("a*x", X, Y, {"a": 1}, objective={"name": "absolute", "transform": {"z": "log"}}),
            "'z' is not measured",
        ),
    ],
)
def test_mistakes_are_named(config, message):
    with pytest.raises(InputError, match=message):
        study_of(config)
