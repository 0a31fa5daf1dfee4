import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from support import curve

X = np.arange(1.0, 21)
Y = 1 + 0.5 * X + 0.3 * np.random.default_rng(5).standard_normal(20)
LINE = curve("a + b*x", X, Y, {"a": 0, "b": 1})
DESIGN = np.c_[np.ones(20), X]


def only_case(results):
    (case,) = results.summary()["cases"]
    return case


def test_puromycin(run):
    case = only_case(run("puromycin"))
    assert case["standard_errors"] == approx({"Vm": 6.947155, "K": 0.008280949}, rel=1e-6)
    assert case["linear_limits"] == {
        "Vm": approx([197.2045, 228.163], rel=1e-6),
        "K": approx([0.04567018, 0.08257239], rel=1e-6),
    }
    assert case["statistics"]["covariance"]["correlation"][0][1] == approx(0.7650837)
    test = case["statistics"]["lack_of_fit"]
    assert (test["f"], test["p_value"], test["degrees_of_freedom"]) == (approx(1.070858), approx(0.446835), [4, 6])
    assert test["conclusion"].startswith("There is no sign of lack of fit")


def test_a_straight_line_against_the_textbook_formulas(run):
    results = run(LINE, derived={"root": "-a/b", "twice": "2*root"}, statistics={"reference_sd": 0.2, "level": 0.9})
    case, line, rows = only_case(results), stats.linregress(X, Y), results.predictions()
    own, residuals = case["statistics"]["responses"]["y"], Y - line.intercept - line.slope * X
    covariance = residuals @ residuals / 18 * np.linalg.inv(DESIGN.T @ DESIGN)
    assert np.array(case["statistics"]["covariance"]["matrix"]) == approx(covariance)
    assert np.array(case["statistics"]["hessian"]) == approx(2 * DESIGN.T @ DESIGN)
    assert case["statistics"]["largest_relative_gradient"] < 1e-7
    assert (own["variation_explained"], own["regression"]["p_value"]) == (
        approx(line.rvalue**2),
        approx(line.pvalue, rel=1e-6, abs=0),
    )
    assert own["reference"]["p_value"] == approx(stats.chi2.sf(residuals @ residuals / 0.04, 18))
    correlations = [residuals[:-lag] @ residuals[lag:] / (residuals @ residuals) for lag in range(1, 11)]
    assert (own["portmanteau"]["q"], own["portmanteau"]["lags"]) == (approx(20 * np.sum(np.square(correlations))), 10)

    gradient = np.array([-1 / line.slope, line.intercept / line.slope**2])
    assert case["derived"]["twice"]["standard_error"] == approx(2 * np.sqrt(gradient @ covariance @ gradient))
    errors = np.sqrt(np.diag(DESIGN @ covariance @ DESIGN.T))
    assert (rows.upper - rows.predicted).values == approx(stats.t.ppf(0.95, 18) * errors)
    assert rows.standardised_residual.values == approx(residuals / np.sqrt(residuals @ residuals / 18 - errors**2))


def test_given_deviations_are_not_rescaled(run):
    case = only_case(run(LINE, data={"measurements": pd.DataFrame({"x": X, "y": Y, "y_sd": 0.1})}))
    assert list(case["standard_errors"].values()) == approx(0.1 * np.sqrt(np.diag(np.linalg.inv(DESIGN.T @ DESIGN))))
    assert case["statistics"]["lack_of_fit"]["significant"]


@pytest.mark.parametrize(("pool", "dof"), [(True, 38), (False, 18)])
def test_the_likelihood_counts_values_pooled_or_per_response(run, pool, dof):
    config = LINE | {
        "model": {"outputs": dict.fromkeys("yz", "a + b*x")},
        "data": {"measurements": pd.DataFrame({"x": X, "y": Y, "z": Y})},
    }
    case = only_case(run(config, objective="likelihood", statistics={"pool_responses": pool}))
    # Each response has half the leverage, so 19 degrees of freedom; Meier's factor allows for the estimated weights.
    squares = np.linalg.lstsq(DESIGN, Y)[1][0]
    error = np.sqrt(squares / 19 * np.linalg.inv(2 * DESIGN.T @ DESIGN)[1, 1])
    assert case["standard_errors"]["b"] == approx(error)
    assert np.ptp(case["limits"]["b"]) == approx(2 * stats.t.ppf(0.975, dof) * error * np.sqrt(1 + 4 * 0.5 / 19))


def test_a_wrong_model_fails_both_tests(run):
    x = np.repeat(X, 2)
    y = 0.03 * x**2 + 0.1 * np.random.default_rng(0).standard_normal(40)
    own = only_case(run(curve("a + b*x", x, y, {"a": 0, "b": 1})))["statistics"]["responses"]["y"]
    assert own["lack_of_fit"]["significant"] and own["portmanteau"]["significant"]


def test_what_cannot_be_computed_is_unavailable_with_its_reason(run):
    case = only_case(run(curve("a + b*x", [1.0, 2], [1.0, 3], {"a": 0, "b": 1})))
    assert (case["standard_errors"], case["limits"]["a"]) == ({"a": None, "b": None}, [None, None])
    assert "nothing to estimate the noise from" in case["statistics"]["covariance"]["unavailable"]
    assert "no measurement is replicated" in only_case(run(LINE))["statistics"]["lack_of_fit"]["unavailable"]
    assert "corner" in only_case(run(LINE, objective="absolute"))["statistics"]["covariance"]["unavailable"]


def test_rival_models_side_by_side(run):
    x, rivals = (
        np.repeat(X[:10], 2),
        {"line": {}, "bent": {"model": {"outputs": {"y": "a + b*x + c*x^2"}}, "parameters": {"c": 0}, "prior": 2}},
    )
    y = 1 + x + 0.2 * np.random.default_rng(1).standard_normal(20)
    (comparison,) = run(curve("a + b*x", x, y, {"a": 0, "b": 1}), sweep={"models": rivals}).summary()["models"]
    squares = np.array([np.polyfit(x, y, degree, full=True)[1][0] for degree in (1, 2)])
    counts, deviance = np.array([3, 4]), 20 * (np.log(2 * np.pi * squares / 20) + 1)
    shares = np.array([1, 2]) * 2.0 ** (-(counts - 1) / 2) * squares ** (-10 / 2)
    table = pd.DataFrame(comparison["models"])
    assert table.aic.values == approx(deviance + 2 * counts)
    assert table.aicc.values == approx(deviance + 2 * counts * 20 / (19 - counts))
    assert table.bic.values == approx(deviance + counts * np.log(20))
    assert table.posterior_share.values == approx(shares / shares.sum())
