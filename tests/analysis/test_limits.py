"""Limits against closed forms, and against profiles that NumPy and SciPy compute apart from fitsweep."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import fitsweep
from analysing import analysed, findings_of, findings_of_input, input_data
from fitsweep.api.compute import Compute
from fitsweep.api.run import run_sweep
from support import as_config, curve, study_of

X = np.linspace(0.1, 8, 30)
NOISE = np.random.default_rng(0).standard_normal(30)


def line_fit(x, y):
    """The coefficients, their standard errors and Student's 95% point."""
    line = stats.linregress(x, y)
    return (
        np.array([line.intercept, line.slope]),
        np.array([line.intercept_stderr, line.stderr]),
        stats.t.ppf(0.975, len(x) - 2),
    )


def test_a_linear_model_keeps_its_classical_limits():
    y = 1 + 2 * X + 0.3 * NOISE
    case = findings_of(curve("a + b*x", X, y, {"a": 0, "b": 1}), derived={"end": "a + 8*b"})
    (a, b), (_, error), t = line_fit(X, y)
    assert case["limits"]["b"] == case["linear_limits"]["b"] == approx([b - t * error, b + t * error])
    assert case["limits_method"] == {"a": "linear", "b": "linear"}
    reach = t * np.std(y - a - b * X, ddof=2) * np.sqrt(1 / 30 + (8 - X.mean()) ** 2 / np.sum((X - X.mean()) ** 2))
    end = case["derived"]["end"]
    assert (end["limits"], end["limits_method"]) == (approx([a + 8 * b - reach, a + 8 * b + reach]), "linear")


def test_marskes_limits_are_the_published_profiles_and_a_derived_quantity_follows():
    case = findings_of("bod", derived={"half_life": "log(2)/k"})
    assert case["limits"] == {"L": approx([14.04936, 38.4562], rel=1e-3), "k": approx([0.1313977, 1.80817], rel=1e-3)}
    assert case["limits_method"] == {"L": "profile", "k": "profile"}
    assert case["linear_limits"]["k"][0] < 0
    assert case["derived"]["half_life"]["limits"] == approx(np.log(2) / np.array([1.80817, 0.1313977]), rel=2e-3)


def test_a_ratio_has_fiellers_limits():
    x, y = X[:8], (1 + X + 0.3 * NOISE)[:8]
    case = findings_of(curve("a + b*x", x, y, {"a": 0, "b": 1}), derived={"ratio": "a/b"})
    (a, b), _, t = line_fit(x, y)
    covariance = np.std(y - a - b * x, ddof=2) ** 2 * np.linalg.inv(np.vander(x, 2, True).T @ np.vander(x, 2, True))
    (vaa, vab), (_, vbb) = t**2 * covariance
    roots = np.sort(np.roots([b**2 - vbb, -2 * (a * b - vab), a**2 - vaa]))
    assert case["derived"]["ratio"]["limits"] == approx(roots, rel=2e-3)
    assert case["derived"]["ratio"]["limits_method"] == "profile"


def test_an_arrhenius_factor_has_positive_limits():
    data, case = input_data("negative-limit-on-log-scale"), findings_of_input("negative-limit-on-log-scale")
    (log_factor, _), (error, _), t = line_fit(1 / data["T"], np.log(data.k))
    assert case["limits"]["A"] == approx(np.exp([log_factor - t * error, log_factor + t * error]), rel=2e-3)
    assert case["linear_limits"]["A"][0] < 0


def test_an_open_side_is_null_and_a_plateau_is_no_minimum():
    data, case = input_data("identified-but-profile-open"), findings_of_input("identified-but-profile-open")

    def squares(k):
        return np.linalg.lstsq(-np.expm1(-k * data.time.values)[:, None], data.y)[1][0]

    dof = len(data) - 2
    threshold = squares(case["estimates"]["k"]) * (1 + stats.f.ppf(0.95, 1, dof) / dof)
    assert squares(1000) < threshold
    assert case["limits"]["k"] == [approx(optimize.brentq(lambda k: squares(k) - threshold, 1, 8), rel=1e-3), None]
    assert (case["identifiability"]["k"], case["minima_found"]) == ("weak", 1)


def test_the_likelihood_pays_for_its_fitted_parameters_as_least_squares_does():
    likelihood = findings_of_input("likelihood-limits-too-narrow")
    squares = findings_of_input("likelihood-limits-too-narrow", "objective=least_squares")
    assert likelihood["standard_errors"]["k"] == approx(0.00275, rel=5e-3)
    assert likelihood["limits"]["k"] == approx(squares["limits"]["k"], rel=1e-5)
    assert likelihood["unbiased_noise"]["sd[y]"] == approx(squares["statistics"]["residual_sd"])


def test_three_values_borrow_no_certainty_from_twenty():
    data, case = input_data("likelihood-sparse-response").dropna(), findings_of_input("likelihood-sparse-response")
    (_, k), covariance = optimize.curve_fit(lambda x, c, k: c * np.exp(-k * x), data.x, data.z, [2, 0.3])
    reach = stats.t.ppf(0.975, 1) * np.sqrt(covariance[1, 1])
    assert case["linear_limits"]["k"] == approx([k - reach, k + reach], rel=1e-4)
    assert np.ptp(case["limits"]["k"]) == approx(2 * reach, rel=0.1)


def test_a_fitted_noise_formula_costs_degrees_of_freedom_too():
    x, y = X[:6], (1 + X + 0.3 * NOISE)[:6]
    config = curve("a + b*x", x, y, {"a": 0, "b": 1, "sigma": {"guess": 1, "bounds": [1e-3, 1e3]}})
    config["model"]["noise"] = {"y": "sigma"}
    case, ((a, b), (_, error), t) = findings_of(config), line_fit(x, y)
    assert case["limits"]["b"] == approx([b - t * error, b + t * error], rel=1e-4)
    squares = np.sum((y - a - b * x) ** 2)
    assert case["limits"]["sigma"][1] == approx(np.sqrt(squares / stats.chi2.ppf(0.025, 4)), rel=2e-3)


def test_unlike_responses_each_get_their_own_variance():
    data, case = input_data("unlike-responses-wrong-model"), findings_of_input("unlike-responses-wrong-model")
    for response, names, start in (("big", ("A", "k1"), [1000, 0.3]), ("small", ("B", "k2"), [0.5, 0.6])):
        covariance = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), data.time, data[response], start)[1]
        assert [case["standard_errors"][name] for name in names] == approx(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert set(case["identifiability"].values()) == {"identified"}
    assert "a variance for each response" in case["warnings"][0] and "objective: likelihood" in case["warnings"][0]


def test_a_shared_parameter_of_unlike_responses_has_the_variance_of_its_unweighted_estimate():
    y, z = 5 + NOISE, 5 + 0.01 * NOISE[::-1]
    data = {"measurements": pd.DataFrame({"x": X, "y": y, "z": z})}
    case = findings_of({"model": {"outputs": {"y": "m + 0*x", "z": "m"}}, "data": data, "parameters": {"m": 1}})
    assert case["estimates"]["m"] == approx((y.mean() + z.mean()) / 2)
    assert case["standard_errors"]["m"] == approx(np.hypot(stats.sem(y), stats.sem(z)) / 2, rel=0.03)


def test_a_noisy_response_that_pulls_the_fit_off_a_precise_one_does_not_hide_the_difference():
    y, z = 5.9 + NOISE - NOISE.mean(), 5 + 0.01 * NOISE[::-1]
    data = {"measurements": pd.DataFrame({"x": X, "y": y + X, "z": z + X})}
    case = findings_of({"model": {"outputs": {"y": "m + x", "z": "m + x"}}, "data": data, "parameters": {"m": 1}})
    # About the unweighted mean, the two look alike. The weighted mean is all but that of z.
    assert np.linalg.norm(y - case["estimates"]["m"]) < 2.5 * np.linalg.norm(z - case["estimates"]["m"])
    deviations = np.sqrt(np.mean((y - z.mean()) ** 2)), z.std(ddof=1)
    assert case["standard_errors"]["m"] == approx(np.hypot(*deviations) / 2 / np.sqrt(30), rel=1e-3)
    assert "a variance for each response" in case["warnings"][0]


def test_an_outlier_does_not_widen_the_limits_of_the_absolute_loss():
    case = findings_of_input("absolute-loss-verdict")
    assert case["identifiability"] == {"A": "identified", "k": "identified"}
    # Without the outlier, least squares gives A = 5.09 ± 0.16 and k = 0.507 ± 0.02.
    assert np.ptp(case["limits"]["A"]) < 4 * 0.16 and np.ptp(case["limits"]["k"]) < 4 * 0.02


def test_a_binding_constraint_leaves_limits_that_keep_to_it():
    y = 1 + X + 0.1 * NOISE
    case = findings_of(curve("a + b*x", X, y, {"a": 0.5, "b": 0.5}), constraints=["b <= 0.99*a"], sweep={"starts": 2})
    assert case["limits"]["a"][0] < case["estimates"]["a"] < case["limits"]["a"][1]
    assert case["limits"]["b"][1] <= 0.99 * case["limits"]["a"][1]


def test_what_the_budget_leaves_says_so_and_stays_in_range():
    config = as_config("bod", sweep={"starts": 1}, derived={"half_life": "log(2)/k"})
    case = analysed(study_of(config), allowance=0.0)[0]
    assert set(case["limits_method"].values()) == {"unchecked"}
    assert case["limits"]["k"][0] is None or case["limits"]["k"][0] > 0
    assert all("linear theory alone" in reason for reason in case["reasons"].values())


def test_profile_finishes_what_the_budget_left(tmp_path, monkeypatch, client):
    monkeypatch.setattr("fitsweep.analysis.fit_analysis.ALLOWED_EVALUATIONS", 0)
    results = run_sweep(as_config("bod", sweep={"starts": 1}), tmp_path / "a.zarr", Compute(in_process=True), False)
    assert "By linear theory alone, the data" in results.text_report()
    results.profile(client=client)
    (case,) = fitsweep.open(results.path).summary()["cases"]
    assert case["limits_method"] == {"L": "profile", "k": "profile"}
    assert case["limits"]["L"] == approx([14.04936, 38.4562], rel=1e-3)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_limits_scale_with_the_units(unit):
    parameters = {"L": {"guess": 20 * unit, "bounds": [0, None]}, "k": {"guess": 0.5 / unit, "bounds": [0, None]}}
    days, demand = np.array([1, 2, 3, 4, 5, 7]), np.array([8.3, 10.3, 19, 16, 15.6, 19.8])
    case = findings_of(curve("L*(1 - exp(-k*x))", days * unit, demand * unit, parameters))
    assert np.array(case["limits"]["L"]) / unit == approx([14.04936, 38.4562], rel=1e-3)
    assert np.array(case["limits"]["k"]) * unit == approx([0.1313977, 1.80817], rel=1e-3)
