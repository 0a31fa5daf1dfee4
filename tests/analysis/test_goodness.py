from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from pytest import approx
from scipy import optimize, stats

from fitsweep.analysis.fit_statistics import fit_statistics
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.objective_bias import warnings_about_objective
from fitsweep.analysis.pure_error import replicate_groups
from fitsweep.analysis.refit import Refitter
from fitsweep.errors import InputError
from fitsweep.findings.obstacles import Cause, unavailable
from fitsweep.report import goodness_of_fit as report
from fitsweep.report.wording import word
from support import curve, study_of

INPUTS = Path(__file__).parent / "inputs"
X = np.arange(1.0, 61)
NOISE = np.random.default_rng(3).standard_normal((20, 60))
LINE = {"a": 0, "b": 1}


def fitted(study):
    problem = study.case(0).problem
    point = Refitter.of_fit(problem).refit(problem.space.to_point(study.starts.draw(0)[0])).point
    return Linearisation(problem, problem.space.to_values(point), study.config.statistics)


def statistics_of(config, **sections):
    linear = fitted(study_of(config, **sections))
    return fit_statistics(
        linear, linear.standard_errors(np.eye(len(linear.values))), unavailable(Cause.NO_VALIDATION_TABLE)
    )


def stored_input(name):
    config = yaml.safe_load((INPUTS / name / "sweep.yaml").read_text())
    return config | {"data": {"measurements": str(INPUTS / name / "data.csv")}}


def line(y, x=X):
    return curve("a + b*x", x, y, LINE)


def several(outputs, parameters, **columns):
    return {"model": {"outputs": outputs}, "parameters": parameters, "data": {"measurements": pd.DataFrame(columns)}}


def test_a_zigzag_is_no_trend(run):
    (case,) = run(stored_input("zigzag-called-trend")).summary()["cases"]
    test = case["statistics"]["responses"]["y"]["portmanteau"]
    assert (test["significant"], test["pattern"], test["correlation"] < -0.9) == (True, "zigzag", True)
    assert "too wide" in test["conclusion"] and "trend" not in test["conclusion"]


@pytest.mark.parametrize(
    ("missed", "words"),
    [
        (0.005 * (X - 30) ** 2, "misses a trend"),
        (2 * np.sin(2 * np.pi * X / 12), "cycle of about 12 values"),
        (2 * np.sin(2 * np.pi * X / 4), "cycle of about 4 values"),
        (2 * np.sin(2 * np.pi * X / 3), "cycle of about 3 values"),
        (2 * (-1) ** X, "zigzag"),
    ],
)
def test_the_conclusion_follows_the_pattern(missed, words):
    (sentence,) = report.test_sentences(statistics_of(line(X + missed + 0.5 * NOISE[0])))
    assert words in sentence


def test_many_responses_share_the_level():
    columns = {f"y{index}": X + noise for index, noise in enumerate(NOISE)}
    config = several(dict.fromkeys(columns, "a + b*x"), LINE, x=X, **columns)
    statistics = statistics_of(config, statistics={"reference_sd": 1, "significance": {"reference": 0.3}})
    chances = stats.chi2.sf((NOISE**2).sum(axis=1), 60)
    assert 0.3 / 20 < chances.min() < 0.25
    assert "unless this is chance" in word(statistics.responses[f"y{chances.argmin()}"].reference.conclusion)
    assert not list(report.test_sentences(statistics))

    config["data"]["measurements"]["y7"] += 0.005 * ((X - 30) ** 2 - 300)
    (sentence,) = report.test_sentences(statistics_of(config))
    assert "(y7: p" in sentence and "at 5% over the 20 responses" in sentence


def test_a_peak_must_beat_the_search_for_its_place():
    parameters = {"a": 1, "b": 0, "c": {"guess": 30, "bounds": [0, 60]}}
    peak = np.exp(-(((X - 30) / 2) ** 2))
    noise = NOISE[1] - np.polyval(np.polyfit(peak, NOISE[1], 1), peak)
    faint, plain = (
        statistics_of(curve("b + a*exp(-((x - c)/2)^2)", X, height * peak + noise, parameters))
        .responses["y"]
        .regression
        for height in (2, 6)
    )
    assert stats.f.sf(faint.f, 2, 57) < 0.05 and not faint.significant
    assert "chose among many curves" in word(faint.conclusion)
    assert plain.significant and plain.p_value == approx(stats.f.sf(plain.f, 2, 57))


def test_a_weak_line_and_a_weak_saturation_keep_the_classical_test():
    y = 0.02 * X + NOISE[2] - np.polyval(np.polyfit(X, NOISE[2], 1), X)
    test = statistics_of(line(y)).responses["y"].regression
    assert 0.001 < test.p_value < 0.05 and test.p_value == approx(stats.linregress(X, y).pvalue)
    # Marske's oxygen demand, in Bates and Watts (1988), has S = 25.990.
    days, demand = np.array([1.0, 2, 3, 4, 5, 7]), np.array([8.3, 10.3, 19, 16, 15.6, 19.8])
    test = statistics_of(curve("a*(1 - exp(-k*x))", days, demand, {"a": 20, "k": 0.5})).responses["y"].regression
    assert test.significant and test.p_value == approx(stats.f.sf((6 * demand.var() / 25.990 - 1) * 4, 1, 4), rel=1e-3)


def test_given_deviations_make_chi_squares():
    x = np.repeat(X[:30], 2)
    y = 0.02 * x + 3 * NOISE[3]
    own = statistics_of(several({"y": "a + b*x"}, LINE, x=x, y=y, y_sd=2.0)).responses["y"]
    loss = np.polyfit(x, y, 1, full=True)[1][0] / 4
    assert own.lack_of_fit.p_value == approx(stats.chi2.sf(loss, 58))
    assert own.regression.p_value == approx(stats.chi2.sf(60 * y.var() / 4 - loss, 1))


def test_a_noisy_response_does_not_hide_the_misfit_of_a_precise_one():
    x = np.repeat(X[:30], 2)
    config = several(
        {"y": "a + b*x", "z": "c*x"}, LINE | {"c": 1}, x=x, y=x + 10 * NOISE[4], z=x + 1e-3 * x**2 + 0.01 * NOISE[5]
    )
    test = statistics_of(config).lack_of_fit
    assert test.p_value < 1e-6 and "explains in z" in word(test.conclusion)


@pytest.mark.parametrize("exact", [X, 0 * X])
def test_a_response_without_noise_is_not_tested(exact):
    statistics = statistics_of(several({"y": "b*x", "z": "b*x"}, {"b": 1}, x=X, y=exact + NOISE[0] + 1, z=exact))
    assert statistics.responses["z"].portmanteau == unavailable(Cause.RESIDUALS_ARE_ROUNDING)
    assert statistics.by_response.criteria == unavailable(Cause.EXACT_RESPONSE)


def groups_of(times, tolerance=None):
    config = several({"y": "a + b*time"}, LINE, time=times, y=1.0)
    return len(set(replicate_groups(study_of(config).case(0).problem.setup, tolerance)))


def test_repeats_do_not_depend_on_the_origin_of_time():
    assert groups_of(1.7e9 + 60 * X) == 60
    assert groups_of(np.geomspace(1e-4, 1e4, 40)) == 40
    for origin in (0, 1.7e9):
        jittered = origin + np.r_[60 * X, 60 * X + 0.01]
        assert (groups_of(jittered), groups_of(jittered, 0), groups_of(jittered, 61)) == (60, 120, 30)


def test_each_test_has_its_level():
    y = 0.02 * X + NOISE[2] - np.polyval(np.polyfit(X, NOISE[2], 1), X)
    for significance in (0.001, {"regression": 0.001}):
        test = statistics_of(line(y), statistics={"significance": significance}).responses["y"].regression
        assert not test.significant and "tested at 0.1%" in word(test.conclusion)
    with pytest.raises(InputError, match="lack_of_fit"):
        study_of(line(y), statistics={"significance": {"lack_of_fitt": 0.1}})


def test_what_cannot_be_tested_is_listed_only_if_asked_for():
    def titles(**sections):
        return [row[0] for row in report.tests_table(statistics_of(line(X + NOISE[0]), **sections)).rows]

    assert titles() == ["regression", "Portmanteau"]
    assert titles(statistics={"significance": {"lack_of_fit": 0.01}}) == ["regression", "Portmanteau", "lack of fit"]
    assert titles(objective="absolute", statistics={"max_lag": 3}) == ["Portmanteau"]


def test_variation_explained():
    far_off = statistics_of(curve("a*x", X, 1e6 + NOISE[0], {"a": 1}))
    assert report.responses_table(far_off).rows[0][3] == "none: worse than the mean"
    y = X + 3 * NOISE[0]
    robust = statistics_of(line(np.where(X == 10, 1000, y)), objective="absolute").responses["y"]
    assert (robust.outliers, robust.variation_explained) == (1, approx(stats.linregress(X, y).rvalue ** 2, abs=0.005))


def test_the_bias_of_a_relative_loss():
    linear = fitted(study_of(stored_input("relative-loss-bias")))
    (warning,) = warnings_about_objective(linear)
    # Over simulations of this design, A averages 4.5 for a truth of 5, with a standard error of 0.15.
    assert (warning.parameter, warning.is_low, warning.standard_errors) == ("A", True, approx(3.3, rel=0.3))
    assert "gamma: 2" in word(warning)
    for objective, noise, count in (("relative_least_squares", 0.01, 0), ("relative_absolute", 0.2, 1), (None, 0.2, 0)):
        config = curve("a*x", X, X * (1 + noise * NOISE[6]), {"a": 1})
        assert len(warnings_about_objective(fitted(study_of(config, objective=objective)))) == count


def test_rivals_with_unlike_responses(run):
    (comparison,) = run(stored_input("unlike-responses-wrong-model")).summary()["models"]
    time, _, small = pd.read_csv(INPUTS / "unlike-responses-wrong-model" / "data.csv").values.T
    squares = 2 * optimize.least_squares(lambda p: p[0] * np.exp(-p[1] * time) - small, [0.5, 0.5]).cost
    decays, constant = comparison["models"]
    assert constant["aic"] - decays["aic"] == approx(20 * np.log(20 * small.var() / squares) - 2)
    assert "favour decays" in comparison["conclusion"] and "variance for each response" in comparison["conclusion"]


def test_rivals_that_share_a_parameter_are_ranked_at_the_weighted_optimum(run):
    x = np.repeat(X[:10], 2)
    y, z = x + 5 * NOISE[7, :20], 0.05 + x + 0.02 * NOISE[8, :20]
    rivals = {"plain": {}, "offset": {"model": {"outputs": {"z": "a + b*x"}}, "parameters": {"a": 0}}}
    config = several({"y": "b*x", "z": "b*x"}, {"b": 1}, x=x, y=y, z=z)
    table = pd.DataFrame(run(config, sweep={"models": rivals}).summary()["models"][0]["models"])

    def log_squares(p):
        return np.log(np.sum((y - p[0] * x) ** 2) * np.sum((z - p[1:].sum() - p[0] * x) ** 2))

    logs = np.array([optimize.minimize(log_squares, start).fun for start in ([1], [1, 0])])
    assert table.aic.values == approx(20 * logs + 40 * (1 + np.log(2 * np.pi / 20)) + [6, 8], abs=0.01)
    shares = np.exp(-5 * logs) * 2 ** -np.array([0.5, 1])
    assert table.posterior_share.values == approx(shares / shares.sum(), rel=0.01)


def test_only_what_can_be_estimated_is_counted(run):
    x = np.repeat(X[:10], 2)
    rivals = {"one": {}, "two": {"model": {"outputs": {"y": "a + b*c*x"}}, "parameters": {"c": 2}}}
    one, two = run(line(x + NOISE[0, :20], x), sweep={"models": rivals}).summary()["models"][0]["models"]
    assert (two["parameters"], two["posterior_share"], two["aicc"]) == (3, approx(0.5), approx(one["aicc"]))
    step = {"a": 0, "b": 1, "c": {"guess": 30.5, "bounds": [0, 60]}}
    assert statistics_of(curve("a + b*(x > c)", X, 5 * (X > 30) + NOISE[0], step)).criteria.estimated == 4
