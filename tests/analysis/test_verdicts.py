"""Verdicts on problems whose answers follow from their algebra."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from analysing import analysed, findings_of, findings_of_input, input_data, input_path
from fitsweep.api.load import load_study
from support import curve

X = np.linspace(0.1, 8, 30)
NOISE = 0.01 * np.random.default_rng(0).standard_normal(30)
RATE = {"bounds": [0.01, 10]}


def formulas(case):
    return {combination["formula"] for combination in case["combinations"]}


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_flip_flop_is_ambiguous_except_in_the_clearance(seed):
    case = findings_of_input("mirror-called-identified", f"seed={seed}")
    assert set(case["identifiability"].values()) == {"ambiguous"}
    ka, ke, volume = case["estimates"].values()
    assert ka > ke
    for name, twin in (("ka", ke), ("ke", ka), ("V", volume * ke / ka)):
        own, other = case["alternatives"][name]
        assert (own["value"], own["limits"], other["value"]) == (
            case["estimates"][name],
            case["limits"][name],
            approx(twin),
        )
        assert other["limits"][0] < twin < other["limits"][1]
    assert (case["derived"]["CLF"]["verdict"], case["derived"]["half_life"]["verdict"]) == ("identified", "ambiguous")
    assert "ka and ke swap" in case["warnings"][-1] and '"ka >= ke"' in case["warnings"][-1]


def test_the_constraint_that_is_advised_picks_one_twin():
    case = findings_of_input("mirror-called-identified", 'constraints=["ka >= ke"]', "sweep.starts=4")
    assert set(case["identifiability"].values()) == {"identified"}


def test_a_twin_that_no_start_reached_is_found_by_symmetry():
    y = 4 + 2 * np.exp(-0.3 * X) + np.exp(-3 * X) + NOISE
    case = findings_of(curve("c^2 + a*exp(-k*x) + b*exp(-m*x)", X, y, {"c": 2, "a": 2, "k": 0.3, "b": 1, "m": 3}))
    assert case["minima_found"] == 1 and set(case["identifiability"].values()) == {"ambiguous"}
    assert case["alternatives"]["c"][1]["value"] == approx(-case["estimates"]["c"], rel=1e-5)
    assert "c changes sign" in case["warnings"][-1] and '"c >= 0"' in case["warnings"][-1]


def test_given_deviations_say_which_minima_are_as_good():
    case = findings_of_input("given-sd-rival-not-flagged")
    assert [minimum["as_good"] for minimum in case["minima"]] == [True, True]
    assert [one["value"] for one in case["alternatives"]["A"]] == approx([1.0, 2.66], abs=0.01)
    assert not any("relabelling" in warning for warning in case["warnings"])


def test_a_combination_has_limits_and_alternatives():
    (ratio,) = findings_of_input("plus-minus-two-meanings")["combinations"]
    assert (ratio["formula"], ratio["verdict"]) == ("V/F", "ambiguous")
    assert ratio["limits"] == approx([28.39 - 1.48, 28.39 + 1.48], abs=0.02)
    assert ratio["alternatives"][1]["value"] == approx(4.91, abs=0.01)


def test_fits_go_to_the_right_twin_along_a_long_valley():
    case, fits, ranks = analysed(load_study(input_path("mirror-fits-mixed")))
    k1, k2 = fits.estimate[:, 2:].T
    assert (k1 > k2)[ranks == 0].all() and (k1 < k2)[ranks == 1].all() and min(np.bincount(ranks)[:2]) > 40
    assert list(case["identifiability"].values()) == ["unidentified", "unidentified", "ambiguous", "ambiguous"]


@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_a_level_valley_does_not_run_away(seed):
    case = findings_of_input("false-runaway-two-compartment", f"seed={seed}")
    assert set(case["identifiability"].values()) == {"unidentified"}
    assert formulas(case) == {"k01 + k21", "k12 + k02", "k21*k12"}
    assert set(map(tuple, case["limits"].values())) == {(None, None)}


def test_a_closed_valley_is_unidentified():
    case = findings_of(curve("(a^2 + b^2)*x", X, X + NOISE, {"a": 0.5, "b": 0.5}), sweep={"starts": 8})
    assert case["identifiability"] == {"a": "unidentified", "b": "unidentified"}


def test_equal_rates_are_determined_although_the_jacobian_is_singular():
    case = findings_of_input("equal-rates-unidentified")
    assert set(case["identifiability"].values()) == {"identified"}
    assert case["limits"]["k1"] == approx([0.41, 0.59], abs=0.005)


def test_the_time_of_a_step_lies_between_two_samples():
    case = findings_of_input("step-time-no-response")
    assert (case["identifiability"]["t0"], case["limits"]["t0"]) == ("weak", approx([5, 5.5], abs=1e-3))


@pytest.mark.parametrize("origin", [0, 273.15, -2.03, 1.7e9])
def test_the_origin_of_a_temperature_changes_no_verdict(origin):
    data = input_data("celsius-kelvin")
    parameters = {"Tm": {"bounds": [origin - 50, origin + 50]}, "w": {"bounds": [1, 50]}}
    case = findings_of(curve("1/(1 + exp(-(x - Tm)/w))", data["T"] + origin, data.y, parameters), sweep={"starts": 8})
    assert case["identifiability"] == {"Tm": "identified", "w": "identified"}
    assert np.array(case["limits"]["Tm"]) - origin == approx([2.03 - 1.74, 2.03 + 1.74], abs=0.01)


def test_what_only_a_prior_fixes_is_credited_to_it():
    case = findings_of_input("prior-credited-to-data")
    assert case["identifiability"] == {"A": "identified", "k1": "weak", "k2": "weak"}
    assert case["limits"]["k1"] == approx([0.2 - 1.96 * 0.02, 0.2 + 1.96 * 0.02], rel=1e-3)
    assert all("the prior of k1" in case["reasons"][name] for name in ("k1", "k2"))


def test_no_combination_is_named_whose_profile_is_open():
    # The product is free over twenty-fold. So is the sum: a fast term has died away before the first sample.
    data, case = input_data("spurious-product"), findings_of_input("spurious-product")
    fast, slow = 9.9 * np.exp(-10 * data.time), 4.66 * np.exp(-0.497 * data.time)
    assert np.sum(((fast + slow - data.y) / data.y_sd) ** 2) < 3.84
    assert not formulas(case) & {"a1*a2", "a1 + a2"}


@pytest.mark.parametrize("total", ["k1 + 2*k2", "2*k1 + 3*k2", "k1 + 1000*k2", "2.7*k1 - k2", "k1 + 2*k2 + 3*k3"])
def test_a_weighted_sum_is_named(total):
    parameters = {name: {"bounds": [1e-5, 10]} for name in ("k1", "k2", "k3") if name in total}
    case = findings_of(curve(f"exp(-({total})*x/4)", X, np.exp(-X) + NOISE, parameters), sweep={"starts": 8})
    assert formulas(case) == {total}


def test_two_nearly_parallel_terms_are_only_loosely_determined():
    case = findings_of(curve("a*x + b*x^1.001", X, X + 5 * NOISE, {"a": 1, "b": 1}))
    assert case["identifiability"] == {"a": "weak", "b": "weak"}


def test_the_chance_of_a_new_minimum_counts_only_converged_starts():
    case = findings_of_input("chance-counts-failed-starts")
    singles = sum(minimum["starts"] == 1 for minimum in case["minima"])
    assert 0 < case["starts"]["converged"] < 30
    assert case["new_minimum_chance"] == singles / case["starts"]["converged"]


def test_the_findings_give_the_initial_loss_and_the_iterations():
    y = 2 * X + NOISE
    case = findings_of(curve("b*x", X, y, {"b": 1}))
    assert case["initial_loss"] == approx(np.sum((y - X) ** 2)) and case["iterations"] >= 1


@pytest.mark.parametrize("origin", [0, 2000])
def test_the_leading_coefficient_is_determined_from_any_origin(origin):
    x = np.arange(-10.0, 21)
    y = x**3 / 100 + x**2 + np.random.default_rng(0).standard_normal(len(x))
    case = findings_of(curve("a + b*x + c*x^2 + d*x^3", x + origin, y, dict.fromkeys("abcd", 1)))
    assert case["estimates"]["d"] == approx(np.polyfit(x, y, 3)[0], rel=1e-5)
    assert case["identifiability"]["d"] == "identified"


@pytest.mark.parametrize("origin", [0, 273.15])
def test_temperatures_that_trade_off_are_weak_on_either_scale(origin):
    x, random = np.linspace(0, 1, 20), np.random.default_rng(0)
    u, v = 0.4 * x, 0.4 * x + 0.002 * random.standard_normal(20)
    table = pd.DataFrame({"u": u, "v": v, "y": origin + 10 + 20 * u + 20 * v + 0.1 * random.standard_normal(20)})
    model = {"outputs": {"y": "u*T1 + v*T2 + (1 - u - v)*T3"}}
    parameters = dict.fromkeys(["T1", "T2", "T3"], origin + 20)
    case = findings_of({"model": model, "data": {"measurements": table}, "parameters": parameters})
    assert case["identifiability"] == {"T1": "weak", "T2": "weak", "T3": "identified"}


def test_a_weighted_sum_keeps_the_models_own_weight():
    x = np.linspace(0, 10, 40)
    y = 5 * np.exp(-0.5 * x) + 0.05 * np.random.default_rng(1).standard_normal(40)
    parameters = {"a": {"bounds": [0, 2]}, "b": {"bounds": [0, 2]}}
    case = findings_of(curve("5*exp(-(a + 0.37*b)*x)", x, y, parameters), sweep={"starts": 8})
    assert [one["formula"] for one in case["combinations"]] == ["a + 0.37*b"]


def test_one_start_on_all_but_exact_data_still_shows_that_every_term_can_swap():
    x = np.arange(24) / 20
    y = np.round(0.0951 * np.exp(-x) + 0.8607 * np.exp(-3 * x) + 1.5576 * np.exp(-5 * x), 12)
    guesses = {"a": 0.1, "k": 1.1, "b": 0.9, "m": 3.1, "c": 1.5, "n": 5.1}
    case = findings_of(curve("a*exp(-k*x) + b*exp(-m*x) + c*exp(-n*x)", x, y, guesses))
    assert set(case["identifiability"].values()) == {"ambiguous"}


def test_a_valley_that_leads_to_overflow_is_reported():
    x = np.arange(1, 21) / 2
    z = np.full(20, np.nan)
    z[[0, 5, 11]] = 1.64780934, 0.67276359, 0.30871057
    table = pd.DataFrame({"x": x, "y": 1 + x + 10 * NOISE[:20], "z": z})
    config = {
        "model": {"outputs": {"y": "a + b*x", "z": "c*exp(-k*x)"}},
        "data": {"measurements": table},
        "parameters": {"a": 1, "b": 1, "c": 1, "k": 0.3},
    }
    case = findings_of(config, objective="likelihood", sweep={"starts": 4})
    assert case["identifiability"]["b"] == "identified"
    assert case["identifiability"]["k"] != "identified"
