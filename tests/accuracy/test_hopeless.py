"""A fit that is worth nothing says so first, and far origins change no finding."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from analysing import findings_of, findings_of_input, input_data, input_path
from fitsweep.api.compute import Compute
from fitsweep.api.run import run_sweep
from fitsweep.report.formats import estimate_text, limits_text
from support import curve

X = np.linspace(0.1, 8, 30)
NOISE = np.random.default_rng(0).standard_normal(30)


def test_a_fit_worse_than_the_mean_is_the_first_line_everywhere(cli):
    overrides = ["parameters.beta.bounds=[0.001, 0.1]", "sweep.starts=4"]
    results = run_sweep(input_path("sir-plateau-called-best"), "a.zarr", Compute(in_process=True), False, overrides)
    (case,) = results.summary()["cases"]
    assert case["hopeless"] and case["identifiability"] == {} and case["derived"] == {}
    for text in (repr(results), cli("show", "a.zarr").out, results.text_report()):
        assert text.startswith("The fit is hopeless")
        assert "reached it" not in text and "runs off" not in text
    assert (
        results.report().read_text("utf-8").partition("<main>\n")[2].startswith('<div role="alert"><p>The fit is hop')
    )


def test_starts_that_all_end_on_a_plateau_name_the_far_origin():
    parameters = {"a": {"bounds": [0.1, 10]}, "k": {"bounds": [0.01, 10]}}
    case = findings_of(curve("a*exp(-k*x)", 1.7e9 + X, np.exp(-X), parameters), sweep={"starts": 4})
    assert case["hopeless"] and "plateau" in case["warnings"][0] and "(x - 1700000000)" in case["warnings"][0]


def test_noise_about_zero_is_not_hopeless():
    case = findings_of(curve("b*x", X, NOISE - NOISE.mean() + 0.2, {"b": 1}))
    assert not case["hopeless"] and case["identifiability"] == {"b": "identified"}


def test_a_phase_against_julian_dates_is_given_the_shift_that_cures_it():
    case = findings_of_input("phase-julian-dates")
    assert case["hopeless"] and "(time - 2454290)" in case["warnings"][0]
    cured = findings_of_input("phase-julian-dates", "model.outputs.v=c + A*sin(2*pi*(time - 2454290)/P + phi)")
    assert (cured["loss"], cured["estimates"]["P"]) == (approx(0.003666, rel=1e-3), approx(2.21901, abs=1e-5))
    assert not cured["hopeless"] and not any("origin" in warning for warning in cured["warnings"])


def test_a_late_first_measurement_is_named_among_the_findings():
    assert "model.start" in findings_of_input("start-zero-calendar", "sweep.starts=8")["warnings"][0]


def test_two_peaks_at_unix_times_are_two_minima():
    case = findings_of_input("epoch-time-merges-minima")
    first, second = case["minima"][:2]
    assert sorted(minimum["estimates"]["t0"] - 1.7e9 for minimum in (first, second)) == approx([8, 22], abs=0.01)
    assert case["identifiability"]["t0"] == "ambiguous"
    data = input_data("epoch-time-merges-minima")
    parameters = {"A": {"bounds": [0.1, 100]}, "w": {"bounds": [0.5, 5]}, "t0": {"bounds": [0, 30]}}
    near = findings_of(curve("A*exp(-((x - t0)/w)^2)", data.time - 1.7e9, data.y, parameters), sweep={"starts": 64})
    assert near["identifiability"] == case["identifiability"]
    assert near["limits"]["t0"] == approx(np.array(case["limits"]["t0"]) - 1.7e9, abs=0.01)


@pytest.mark.parametrize(
    ("value", "limits", "texts"),
    [
        (2454300.81103, (2454300.80004, 2454300.82202), ("2454300.811", "2454300.800 to 2454300.822")),
        (101325.0004, (101324.9991, 101325.0017), ("101325.0004", "101324.9991 to 101325.0017")),
        (19.14258, (14.04936, 38.4562), ("19.1", "14.0 to 38.5")),
        (1.23456789e-12, (1.2345e-12, 1.2346e-12), ("1.234568e-12", "1.234500e-12 to 1.234600e-12")),
        (8.064, (6.5885, None), ("8.06", "6.59 to open")),
    ],
)
def test_digits_follow_the_limits(value, limits, texts):
    assert (estimate_text(value, limits), limits_text(limits, value)) == texts


def test_simulate_prints_what_a_far_origin_leaves(cli):
    Path("data.csv").write_text("time,p\n2454300.125,101325.013\n2454300.25,101325.024\n2454300.5,101325.051\n")
    model = "model: {outputs: {p: 101325 + b*(time - 2454300)}}"
    Path("sweep.yaml").write_text(f"{model}\ndata: {{measurements: data.csv}}\nparameters: {{b: 0.1}}")
    assert cli("simulate", "sweep.yaml").out.splitlines()[2].split()[-5:-1] == [
        *("2454300.125", "p", "101325.013", "101325.0125")
    ]
