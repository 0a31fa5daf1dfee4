"""Measurements against calendar years and Unix times. The census counts are those of the US Census Bureau."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import curve_fit

import fitsweep
from fitsweep.archive.reader import Archive
from fitsweep.errors import InputError
from support import fit_once, study_of

CENSUS = Path(__file__).parent / "inputs/start-zero-calendar"
UNIX = 1.7e9
ELAPSED = np.arange(7.0)
BEGINS = {"a": UNIX + 5000, "b": UNIX, "c": UNIX + 86400}


@pytest.fixture(scope="module")
def logistic():
    """The closed form's estimates and standard errors."""
    years, counts = np.loadtxt(CENSUS / "data.csv", delimiter=",", skiprows=1).T
    estimates, covariance = curve_fit(
        lambda elapsed, r, K: K / (1 + (K / 3929 - 1) * np.exp(-r * elapsed)), years - 1790, counts, (0.03, 2e5)
    )
    return estimates, np.sqrt(np.diag(covariance))


def series(values, begins=BEGINS, elapsed=ELAPSED, name="x"):
    parts = [{"experiment": label, "time": begin + elapsed, name: values} for label, begin in begins.items()]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def decay(model=None, data=None, **sections):
    """With k = 0.3, from 2 at each experiment's own beginning."""
    return {
        "model": {"odes": {"x": "-k*x"}, "initial": {"x": 2}, **(model or {})},
        "data": {"measurements": series(2 * np.exp(-0.3 * ELAPSED)), **(data or {})},
        "parameters": {"k": {"guess": 0.2, "bounds": [0.01, 1]}},
        **sections,
    }


FIRST = {"start": "first"}
# The two ways to say that each experiment begins with its first measurement, as changes to the model and the data.
each_way = pytest.mark.parametrize(("model", "data"), [(FIRST, {}), ({}, {"time": {"origin": "first"}})])


@pytest.mark.parametrize(
    "setting",
    ["model.start=first", "data.time.origin=first", "data.time={unit: year, origin: first}", "data.time.origin=1790"],
)
def test_the_census(cli, client, logistic, setting):
    outcome = cli(
        "run", CENSUS / "sweep.yaml", "-o", "a.zarr", "--scheduler", client.scheduler.address, "--set", setting
    )
    assert outcome.status == 0 and "model.start" not in outcome.err
    (case,) = fitsweep.open("a.zarr").summary()["cases"]
    estimates, errors = logistic
    assert (np.abs(list(case["estimates"].values()) - estimates) < 0.01 * errors).all()


def test_the_census_in_unix_seconds(logistic):
    year = 365.25 * 86400
    table = pd.read_csv(CENSUS / "data.csv").assign(time=lambda table: (table.year - 1700) * year)
    config = {
        "model": {"odes": {"P": "r*P*(1 - P/K)"}, "initial": {"P": 3929}, **FIRST},
        "data": {"measurements": table[["time", "P"]]},
        "parameters": {"r": {"guess": 1e-9, "bounds": [1e-11, 1e-7]}, "K": {"guess": 1e5, "bounds": [1e4, 1e7]}},
    }
    estimates, errors = logistic
    assert (np.abs(fit_once(config).estimate * [year, 1] - estimates) < 0.01 * errors).all()


def test_check_and_run_name_the_start_unless_it_is_given(cli, client):
    config = CENSUS / "sweep.yaml"
    assert "model.start" in cli("check", config).out
    late = {"independent": "time", "experiment": None, "first": 1790, "span": 160}
    assert cli("check", config, "--json").json()["late_start"] == late
    assert cli("check", config, "--json", "--set", "model.start=0").json()["late_start"] is None

    command = ("run", config, "-o", "a.zarr", "--scheduler", client.scheduler.address, "--set", "sweep.starts=2")
    assert "set model.start to `first`" in cli(*command).err
    assert Archive("a.zarr").study.late_start().first == 1790
    assert "already holds all" in (silenced := cli(*command, "--set", "model.start=0").err)
    assert "is integrated from" not in silenced
    cli(*command, "--set", "model.start=0", "--overwrite")
    assert Archive("a.zarr").study.late_start() is None


@pytest.mark.parametrize(
    ("table", "experiment"),
    [
        (series(1.0), "b"),
        (series(1.0, {"a": 0, "b": 100}), "b"),
        (series(1.0, {"a": 2001, "b": 2002}, np.zeros(1)), "a"),
        (series(1.0, {"a": 1, "b": 24}), None),
        (series(1.0, {"a": 60, "b": 60}, np.zeros(1)), None),
        (pd.concat([series(1.0, {"a": 0}), series(1.0, {"b": 6}, np.array([0, 0.1]))]), None),
    ],
)
def test_which_measurements_are_late(table, experiment):
    late = study_of(decay(data={"measurements": table})).late_start()
    assert (late and late.experiment) == experiment


def test_only_an_integration_in_time_can_start_early():
    rivals = {
        "integrated": {},
        "started": {"model": FIRST},
        "at rest": {"model": {"steady_state": True}},
    }
    study = study_of(decay(sweep={"models": rivals}))
    assert [label for label in rivals if study.late_start(label)] == ["integrated"]
    assert study_of({**decay(), "model": {"outputs": {"x": "k*time"}}}).late_start() is None


@each_way
def test_experiments_that_begin_at_different_times(run, model, data):
    subsets = {"named": {"all": list(BEGINS), "last": ["c"]}}
    results = run(decay(model, data, sweep={"subsets": subsets}, design={"count": 1}))
    assert results.fits.estimate.values.ravel() == approx([0.3] * 2, rel=1e-5)
    assert results.design()


def test_each_curve_is_drawn_from_its_own_start(run):
    assert run(decay(FIRST)).plot_fit("b").lines[0].get_xdata()[0] == UNIX


def test_a_subset_keeps_the_start_of_all_the_data():
    config = decay(FIRST, sweep={"subsets": {"named": {"tail": {"experiments": ["b"], "time": [UNIX + 3, None]}}}})
    assert fit_once(config).estimate == approx([0.3], rel=1e-5)


def test_a_value_of_no_weight_is_a_first_time_and_an_empty_row_is_none():
    table = series(2 * np.exp(-0.3 * ELAPSED)).assign(x_weight=lambda table: 1.0 * (table.x < 2))
    table.loc[len(table)] = ["a", 5.0, np.nan, 1.0]
    assert fit_once(decay(FIRST, {"measurements": table})).estimate == approx([0.3], rel=1e-5)


@each_way
def test_inputs_and_validation_rows_share_the_clock(model, data):
    # A feed of 1 begins at 2, and x = 2 exp(-kt) + (1 - exp(-k(t - 2)))/k from then on.
    def solution(elapsed):
        return 2 * np.exp(-0.3 * elapsed) - np.expm1(-0.3 * np.maximum(elapsed - 2, 0)) / 0.3

    later = ELAPSED + 0.5
    validation = pd.concat([series(solution(later), elapsed=later), series(solution(ELAPSED), {"d": 77.0})])
    tables = {
        "measurements": series(solution(ELAPSED)),
        "inputs": series([0.0, 1.0], {**BEGINS, "d": 77.0}, np.array([-9.0, 2.0]), "feed"),
        "validation": validation,
        "interpolation": "hold",
    }
    study = study_of(decay({"odes": {"x": "feed - k*x"}, **model}, {**tables, **data}))
    case = study.case(0)
    assert study.chain(case).fit(np.array([0.2])).estimate == approx([0.3], rel=1e-5)
    problem = type(case.problem)(
        case.problem.setup.predicting(study.validation), case.problem.space, case.problem.objective
    )
    assert problem.predict(np.array([0.3])) == approx(study.validation.value, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "solution"),
    [
        ({"odes": {"x": "-k*x(time - 6)"}}, 2 - 0.6 * ELAPSED),
        ({"odes": {"x": "-k if x > 1 else 0"}}, np.maximum(2 - 0.3 * ELAPSED, 1)),
        (
            {"odes": {"x": "feed - k*x"}, "constants": {"feed": 0}, "equilibrate": {"with": {"feed": 0.6}}},
            2 * np.exp(-0.3 * ELAPSED),
        ),
        ({"odes": {"x": "-k", "y": 0}, "initial": {"x": 2, "y": "time"}, "outputs": {"z": "x + time - y"}}, None),
    ],
)
def test_lags_switches_rest_and_the_clock_at_the_start(model, solution):
    table = series(2 + 0.7 * ELAPSED, name="z") if solution is None else series(solution)
    assert fit_once(decay({**model, **FIRST}, {"measurements": table})).estimate == approx([0.3], rel=1e-5)


@each_way
def test_a_steady_state_is_no_first_time(run, model, data):
    table = pd.concat([series(1 + np.exp(-0.3 * ELAPSED)), series(1.0, {"a": 0, "rest": 0}, np.array([np.inf]))])
    config = decay({"odes": {"x": "0.3 - k*x"}, **model}, {"measurements": table.astype({"time": str}), **data})
    results = run(config)
    assert results.fits.estimate.values.ravel() == approx([0.3], rel=1e-5)
    assert np.isinf(Archive(results.path).study.observations.time).sum() == 2


def test_a_rival_can_start_at_zero_again():
    study = study_of(decay(FIRST, sweep={"models": {"first": {}, "zero": {"model": {"start": 0}}}}))
    assert [bound.start_times.tolist() for bound in study.bound_models.values()] == [[*BEGINS.values()], [0] * 3]


@each_way
def test_windows_are_counted_from_the_first_time(tmp_path, model, data):
    table = series(2 * np.exp(-0.3 * ELAPSED), {"a": UNIX})
    fits = fitsweep.track(decay(model, {"measurements": table, **data}, track={"window": 2}), tmp_path).fits
    assert fits.window.values.tolist() == [0, 1, 2] and fits.estimate.values.ravel() == approx([0.3] * 3, rel=1e-5)

    table.loc[len(table)] = ["a", UNIX - 2, 3.6]
    with pytest.raises(InputError, match="different series"):
        fitsweep.track(decay(model, {"measurements": table, **data}, track={"window": 2}), tmp_path)


def test_the_origin_may_be_a_column_of_numbers():
    experiments = pd.DataFrame({"experiment": list(BEGINS), "began": list(BEGINS.values())})
    config = decay(data={"experiments": experiments, "time": {"origin": "began"}})
    assert fit_once(config).estimate == approx([0.3], rel=1e-5)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (decay(data={"measurements": series(1.0, {"a": -3})}), "before the model's start, 0. .*`first`"),
        (decay(FIRST, {"validation": series(1.0, {"a": UNIX})}), "before the model's start, 1700005000"),
        (decay(FIRST, constraints=[{"formula": "x < 3", "times": [UNIX + 1]}]), "starts the experiment 'c'"),
        (decay({"start": "frist"}), "model.start: this should be a number, or `first`"),
        (decay({"start": [1]}), "model.start: this should be a number"),
        ({**decay(FIRST), "data": {}, "optimise": {"minimise": "x", "at": 1}}, "model.start: .* a goal has none"),
        (decay(data={"time": {"unit": "s"}}), "give the origin as `first` or a number"),
        (decay(data={"measurements": pd.DataFrame({"time": ["1:30"], "x": [1]}), "time": {"origin": "first"}}), "unit"),
    ],
)
def test_refusals(config, message):
    with pytest.raises(InputError, match=message):
        study_of(config)
