import numpy as np
import pytest
from pytest import approx

from support import as_config, curve

X = np.linspace(0.1, 8, 30)
NOISE = 0.01 * np.random.default_rng(0).standard_normal(30)


def case_of(results, **where):
    (case,) = results.summary(where)["cases"]
    return case


@pytest.mark.parametrize("upper", [10, 1e3, 1e8, None])
def test_chemcell_determines_only_the_ratio(run, upper):
    parameters = as_config("chemcell")["parameters"]
    for name in ("a2", "a3"):
        parameters[name] |= {"bounds": [1e-4, upper], "scale": "log"}
    case = case_of(
        run("chemcell", parameters=parameters, sweep={"starts": 8, "subsets": {"by": "temperature"}}), subset=80
    )
    verdicts = case["identifiability"]
    assert (verdicts["a1"], verdicts["a5"]) == ("identified", "identified")
    assert {verdicts["a2"], verdicts["a3"]} <= {"unidentified", "runaway"}
    assert (case["standard_errors"]["a2"], case["standard_errors"]["a3"]) == (None, None)
    (ratio,) = case["combinations"]
    assert (ratio["formula"], ratio["value"]) == ("a3/a2", approx(0.1354, abs=1e-4))
    assert ratio["standard_error"] == approx(0.00254, rel=0.05)
    assert case["minima"][0]["starts"] == 8


def test_hcl_runs_off_at_325_degrees_only(run):
    results = run("hcl")
    case = case_of(results, subset=325)
    assert [case["identifiability"][name] for name in ("a1", "a2", "a3")] == ["runaway"] * 3
    assert "run off together" in " ".join(case["warnings"])
    assert {one["formula"]: one["value"] for one in case["combinations"]}["a2/a1"] == approx(
        0.10998112 / 5.0377708e-6, rel=1e-3
    )
    for warmer in (340, 355):
        assert "runaway" not in case_of(results, subset=warmer)["identifiability"].values()
    assert case_of(results, subset=340)["identifiability"]["a4"] == "at_bound"


def test_butene_run_1_determines_what_run_5_does_not(run):
    results = run("butene", sweep={"starts": 16, "subsets": "each"})
    assert set(case_of(results, subset="sigma0.01_run1")["identifiability"].values()) == {"identified"}
    assert "identified" not in case_of(results, subset="sigma0.01_run5")["identifiability"].values()
    (movement,) = results.summary()["movements"]
    assert movement["parameters"]["a1"]["range"][0] == approx(10.167128)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e7])
def test_units_change_no_verdict(run, unit):
    parameters = {"a": unit, "b": 1, "k": 1 / unit, "c": 0.1 * unit, "d": {"guess": unit, "bounds": [0, None]}}
    config = curve(
        f"a*b*exp(-k*x) + c*sin(9*x/{unit}) + d", X * unit, unit * (3 * np.exp(-X) - 0.01 + NOISE), parameters
    )
    case = case_of(run(config))
    assert case["identifiability"] == {
        "a": "unidentified",
        "b": "unidentified",
        "k": "identified",
        "c": "identified",
        "d": "at_bound",
    }
    assert [one["formula"] for one in case["combinations"]] == ["a*b"]


@pytest.mark.parametrize(
    ("formula", "determined"),
    [("a + b", "a + b"), ("a - b + 1", "a - b"), ("a*b^2", "a*b^2"), ("a*c/b", "a*c/b"), ("a + b + c", "a + b + c")],
)
def test_the_determined_combination_is_named(run, formula, determined):
    parameters = {name: {"guess": 1, "bounds": [0.01, 100]} for name in "abc" if name in formula}
    case = case_of(run(curve(f"exp(-({formula})*x/4)", X, np.exp(-X) + NOISE, parameters), sweep={"starts": 8}))
    assert [one["formula"] for one in case["combinations"]] == [determined]


def test_an_exact_zero_is_identified_and_a_cancelled_parameter_is_not(run):
    case = case_of(run(curve("a + b*x + 0*c", X, 2 * X, {"a": 1, "b": 1, "c": 1}), sweep={"starts": 4}))
    assert case["identifiability"] == {"a": "identified", "b": "identified", "c": "unidentified"}


def test_a_straight_line_sends_the_saturation_curve_off(run):
    parameters = {"L": {"guess": 9, "bounds": [0, None]}, "k": {"guess": 0.1, "bounds": [0, None]}}
    case = case_of(run(curve("-L*expm1(-k*x)", X, X + 0.003 * X**2 + NOISE, parameters)))
    assert case["identifiability"] == {"L": "runaway", "k": "runaway"}
    assert [one["formula"] for one in case["combinations"]] == ["L*k"]
