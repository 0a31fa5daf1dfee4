"""Bounds that reach zero get some small starts. An archive of the first release keeps its own."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import odeint
from scipy.optimize import least_squares

import fitsweep
from fitsweep.api.compute import Compute
from fitsweep.api.load import load_study
from fitsweep.api.run import run_sweep
from fitsweep.archive.reader import Archive
from fitsweep.errors import InputError
from fitsweep.status import Status
from fitsweep.study.batch import fit_batch
from support import curve, study_of

INPUTS = Path(__file__).parent / "inputs"
X = np.linspace(1, 20, 20)


def converged(study):
    """The losses and estimates, best first."""
    values = fit_batch(study, study.work(np.arange(study.plan.fits)), np.inf).values
    rows = np.flatnonzero(values["status"] == Status.CONVERGED)
    rows = rows[np.argsort(values["loss"][rows])]
    return values["loss"][rows], values["estimate"][rows]


def starts_of(parameters, seed=0, **starts):
    config = curve(
        " + ".join(f"{name}*x" for name in parameters), X, X, parameters, sweep={"starts": starts}, seed=seed
    )
    return study_of(config).starts.draw(0)


def test_early_case_counts_find_their_tiny_rate():
    """The counts are China's published cases of COVID-19."""
    folder = INPUTS / "sir-plateau-called-best"
    days, infected = np.loadtxt(folder / "data.csv", delimiter=",", skiprows=1).T

    def residuals(values):
        def rates(y, _):
            return -values[0] * y[0] * y[1] / 1.4e9, (values[0] * y[0] / 1.4e9 - values[1]) * y[1]

        return odeint(rates, [1.4e9 - 1, 1], days, rtol=1e-11, atol=1e-11)[:, 1] - infected

    best = least_squares(residuals, [1.27, 0.49], bounds=(0, [2, 0.5]))
    assert 2 * best.cost == approx(2755421, rel=1e-6)
    for seed in range(4):
        losses, estimates = converged(load_study(folder / "sweep.yaml", [f"seed={seed}"]))
        assert losses[0] == approx(2755421, rel=1e-6)
        assert estimates[0][0] / 9.096e-10 == approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("formula", "y", "truth"),
    [
        ("a*exp(-2e8*k*x)", 5 * np.exp(-0.2 * X), {"a": (5, [0, 10]), "k": (1e-9, [0, 1])}),
        ("a*exp(2e5*k*x)", 5 * np.exp(-0.2 * X), {"a": (5, [0, 10]), "k": (-1e-6, [-1, 1])}),
        ("a*exp(2e8*k*x)", 5 * np.exp(-0.2 * X), {"a": (5, [0, 10]), "k": (-1e-9, [-1, -1e-12])}),
        ("a*(1 - exp(-k*x/15))", -5 * np.expm1(-0.2 * X), {"a": (5, [0, 1e9]), "k": (3, [0, 1e9])}),
        (
            "exp(-2e8*k*x) if x < 10.5 else exp(-1e5*m*x)",
            np.exp(-np.where(X < 10.5, 0.2, 0.1) * X),
            {"k": (1e-9, [0, 1]), "m": (1e-6, [0, 1])},
        ),
    ],
)
def test_values_far_below_their_bounds_are_found(formula, y, truth):
    parameters = {name: {"bounds": bounds} for name, (_, bounds) in truth.items()}
    for seed in range(5):
        _, estimates = converged(study_of(curve(formula, X, y, parameters, seed=seed)))
        assert estimates[0] / [value for value, _ in truth.values()] == approx(1, rel=1e-6)


def test_a_rate_of_a_differential_equation_far_below_its_bound():
    config = {
        "model": {"odes": {"y": "-k*y/15"}, "initial": {"y": "a"}},
        "data": {"measurements": pd.DataFrame({"time": X, "y": 5 * np.exp(-0.2 * X)})},
        "parameters": {"a": {"bounds": [0, 1e9]}, "k": {"bounds": [0, 1e9]}},
    }
    assert converged(study_of(config))[1][0] == approx([5, 3], rel=1e-6)


@pytest.mark.parametrize("method", ["sobol", "halton", "random"])
def test_a_start_is_the_same_whatever_the_count(method):
    parameters = {"a": {"bounds": [0, 1]}, "b": {"bounds": [-7, 7]}, "c": {"bounds": [1, 2]}}
    many = starts_of(parameters, count=70, method=method)
    for count in (1, 3, 16, 31):
        assert (starts_of(parameters, count=count, method=method) == many[:count]).all()


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_starts_have_no_unit(unit):
    def drawn(unit):
        bounds = {"a": [0, 3 * unit], "b": [-unit, 7 * unit], "c": [-2 * unit, None]}
        return starts_of({name: {"guess": 0, "bounds": ends} for name, ends in bounds.items()}, count=64) / unit

    assert drawn(unit) == approx(drawn(1.0), rel=1e-9, abs=0)


def test_three_starts_in_four_are_even_and_the_others_have_either_sign():
    parameters = {"a": {"bounds": [-1, 1000]}}
    mixed, even = (starts_of(parameters, count=128, magnitudes=way)[:, 0] for way in ("mixed", "even"))
    assert (np.delete(mixed, np.s_[2::4]) == even[:96]).all()
    assert {*np.sign(mixed[np.abs(mixed) < 1e-6])} == {-1, 1}


def test_a_range_or_a_distribution_of_starts_is_kept_to():
    parameters = {
        "a": {"bounds": [0, 9], "start_range": [0, 1]},
        "b": {"bounds": [0, 9], "start_distribution": {"uniform": [0, 1]}},
    }
    assert (starts_of(parameters, count=32) == starts_of(parameters, count=32, magnitudes="even")).all()


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Archives that the first release made of a loosely integrated decay, with their configs.

    partial.zarr has 6 starts, of which 4 are done. windows.zarr has the 2 windows of the first 5 rows. expected.npz
    has what that release gave for 12 starts, and for all the windows.
    """
    zipfile.ZipFile(INPUTS / "released-decay.zip").extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    return np.load("expected.npz")


def run_into_partial(*settings, overwrite=False):
    return run_sweep("sweep.yaml", "partial.zarr", Compute(in_process=True), overwrite, settings)


def test_a_released_archive_resumes_and_grows_as_the_release_would(released):
    seconds = fitsweep.open("partial.zarr").fits.seconds.values[:4]
    for count in (6, 9, 12):
        fits = run_into_partial(f"sweep.starts={count}").fits
        assert fits.guess.values == approx(released["guess"][:count], rel=1e-14, abs=0)
        assert (fits.seconds.values[:4] == seconds).all()
        config = Archive("partial.zarr").study.config
        assert (config.solver.scaling, config.verify) == ("measurements", False)
    assert fits.loss.min() == approx(released["loss"].min(), rel=1e-2)


def test_a_released_series_grows(released):
    fits = fitsweep.track("track.yaml", "windows.zarr").fits
    assert fits.guess.values[:, 1:] == approx(released["window_guess"][:, 1:], rel=1e-14, abs=0, nan_ok=True)
    assert not Archive("windows.zarr").settings.verify


def test_a_setting_that_the_user_gives_is_not_replaced(released):
    with pytest.raises(InputError, match="verify was false and is true"):
        run_into_partial("verify=true")


def test_overwriting_starts_afresh(released):
    results = run_into_partial(overwrite=True)
    assert results.fits.guess.values == approx(load_study("sweep.yaml").starts.draw(0), abs=0)
    assert results.config["verify"] and results.config["solver"]["scaling"] == "states"


def test_a_new_archive_does_not_lend_its_settings(released):
    run_into_partial("verify=false", overwrite=True)
    with pytest.raises(InputError, match="verify was false and is true"):
        run_into_partial()
