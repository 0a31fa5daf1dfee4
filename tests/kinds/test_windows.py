import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fitsweep
from cluster.rig import assert_same
from fitsweep.api import track
from fitsweep.estimators.chain import Chain
from fitsweep.study.batch import Batch
from support import as_config, example_path, study_of

LINES = (example_path("aerated_tank").parent / "log.csv").read_text().splitlines(keepends=True)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return fitsweep.track(example_path("aerated_tank"), tmp_path_factory.mktemp("track") / "whole.zarr")


@pytest.fixture
def log(tmp_path):
    shutil.copy(example_path("aerated_tank"), tmp_path)
    return tmp_path / "log.csv"


def test_the_drift_and_the_drop_are_recovered(whole, tmp_path):
    course = whole.summary()["course"]
    middles = np.array([np.mean(one["span"]) for one in course["kla"]])
    truth, (lower, upper) = (
        np.where(middles < 30, 6 - 0.01 * middles, 4.5),
        np.transpose([one["limits"] for one in course["kla"]]),
    )
    assert whole.fits.estimate.dims == ("window", "start", "parameter")
    assert ((lower < truth) & (truth < upper)).mean() > 0.9
    assert [(name, one["span"]) for name, own in course.items() for one in own if one["shift"]] == [("kla", [30, 32])]
    assert "Plot: kla by window" in whole.report(tmp_path / "page.html").read_text("utf-8")


def test_each_window_starts_from_the_last_ones_estimate_and_end_state(tmp_path):
    # The rate is 1 up to time 2 and 1/4 after it, with no data from 4 to 6; only the first window fits x0.
    time = np.r_[0:4.01:0.25, 6.25:8.6:0.25]
    table = pd.DataFrame({"time": time, "x": 5 * np.exp(-np.minimum(time, 2) - np.maximum(time - 2, 0) / 4)})
    config = {"model": {"odes": {"x": "-k*x"}, "initial": {"x": "x0"}}, "data": {"measurements": table}}
    fits = fitsweep.track(
        config | {"parameters": {"k": 3, "x0": 1}, "track": {"window": 2}}, tmp_path / "out.zarr"
    ).fits.isel(start=0)
    assert fits.window.values.tolist() == [0, 1, 3]
    assert fits.estimate.values.ravel() == approx([1, 5, 0.25, np.nan, 0.25, np.nan], nan_ok=True)
    assert fits.initial_state.values[1:, 0] == approx(5 * np.exp([-2, -2.5]))
    assert (fits.guess[1:, 0].values == fits.estimate[:-1, 0].values).all()


def test_following_a_growing_file_and_resuming_give_the_same_numbers(cli, whole, log, monkeypatch):
    # An empty log, too little for a window, and then rows that end in a half-written line which looks complete.
    stages = iter(["".join(LINES[:9]), "".join(LINES[:61]) + LINES[61][:9], "".join(LINES[:330])])

    def write_more(_):
        text = next(stages, None)
        if text is None:
            raise KeyboardInterrupt
        log.write_text(text)

    log.write_text(LINES[0])
    monkeypatch.setattr(track, "sleep", write_more)
    followed = cli("track", "sweep.yaml", "-o", "out.zarr", "--follow")
    lines = followed.out.splitlines()
    assert (followed.status, len(lines)) == (130, 16)
    assert [line[:8] for line in lines if "SHIFT in kla" in line] == ["30 to 32"]

    log.write_text("".join(LINES))
    seconds = fitsweep.open("out.zarr").fits.seconds.values
    assert cli("track", "sweep.yaml", "-o", "out.zarr").status == 0
    resumed = fitsweep.open("out.zarr").fits
    assert (resumed.seconds.values[:16] == seconds).all()
    assert resumed.estimate.values == approx(whole.fits.estimate.values, rel=1e-6)


def test_a_changed_past_is_refused(cli, log):
    log.write_text("".join(LINES[:100]))
    assert cli("track", "sweep.yaml", "-o", "out.zarr").status == 0
    log.write_text("".join([*LINES[:5], "0.4,1.0,9.99\n", *LINES[6:]]))
    assert "oxygen at log.csv:6 was" in cli("track", "sweep.yaml", "-o", "out.zarr").err
    log.write_text("".join([*LINES[:100], "0.45,1.0,4\n"]))
    assert "new rows fall in window 0" in cli("track", "sweep.yaml", "-o", "out.zarr").err
    assert "fitsweep track" in cli("run", "sweep.yaml", "--workers", 1).err
    assert not Path("outputs").exists()


TIME = np.arange(0, 6.01, 0.25)


def decay(x=None, **sections):
    """Three windows of x' = -k x from 5. By default the data are exact for k = 1/2."""
    table = pd.DataFrame({"time": TIME, "x": 5 * np.exp(-TIME / 2) if x is None else x})
    model = {"odes": {"x": "-scale*k*x"}, "initial": {"x": 5}, "constants": {"scale": 1}}
    config = {"model": model, "data": {"measurements": table}, "track": {"window": 2}}
    return config | {"parameters": {"k": {"guess": 1, "bounds": [0.01, 10]}}} | sections


def test_each_series_along_the_other_axes_hands_on_its_own_state(tmp_path):
    # The second model has one more state. Its rate cannot fall to the data's, so its x falls behind theirs.
    lagging = {"odes": {"clock": "1", "x": "-(1 + scale*k)*x"}, "initial": {"clock": 0, "x": 5}}
    sweep = {
        "models": {"plain": {}, "lagging": {"model": lagging}},
        "estimators": ["trust_region", "levenberg_marquardt"],
        "values": {"scale": [1, 2]},
    }
    results = fitsweep.track(decay(sweep=sweep), tmp_path)
    fits = results.fits.isel(start=0, parameter=0)
    assert fits.estimate.dims == ("window", "model", "estimator", "scale")
    assert (fits.estimate * fits.scale).sel(model="plain").values == approx(0.5)
    handed_on = fits.initial_state.sel(window=[1, 2], scale=2, estimator="trust_region")
    assert handed_on.sel(model="plain", state="x").values == approx(5 * np.exp([-1, -2]))
    assert handed_on.sel(model="lagging", state="x").values == approx(5 * np.exp([-2.04, -4.08]))
    assert handed_on.sel(model="lagging", state="clock").values == approx([2, 4])
    assert np.isnan(handed_on.sel(model="plain", state="clock")).all()


def test_only_the_first_window_starts_from_rest(tmp_path):
    # At rest x = feed/k = 5. Then the feed stops.
    model = {"odes": {"x": "feed - k*x"}, "initial": {"x": 1}, "constants": {"feed": 0}}
    model["equilibrate"] = {"with": {"feed": 2.5}}
    fits = fitsweep.track(decay(model=model), tmp_path).fits.isel(start=0, parameter=0)
    assert fits.estimate.values == approx([0.5] * 3)
    assert fits.initial_state.sel(window=[1, 2], state="x").values == approx(5 * np.exp([-1, -2]))


def test_a_subset_and_synthetic_data_apply_within_each_window(tmp_path):
    config = decay(sweep={"subsets": "each_response", "objectives": ["least_squares", "absolute"]})
    config["model"]["outputs"] = {"y": "x"}
    config["data"]["measurements"]["y"] = 5 * np.exp(-TIME / 4)
    estimates = fitsweep.track(config, tmp_path / "subsets").fits.estimate
    assert estimates.sel(subset="x").values == approx(0.5) and estimates.sel(subset="y").values == approx(0.25)

    replicates = {"count": 2, "method": "synthetic", "truth": {"k": 0.3}, "noise": "sd"}
    config = decay(sweep={"replicates": replicates, "values": {"sd": [0, 0.01]}})
    estimates = fitsweep.track(config, tmp_path / "synthetic").fits.estimate
    assert estimates.sel(sd=0).values == approx(0.3)
    assert estimates.sel(sd=0.01).values == approx(0.3, abs=0.02) and len(np.unique(estimates.sel(sd=0.01))) == 6


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"replicates": 5}, "sweep.replicates: a tracked series cannot resample its residuals"),
        ({"replicates": {"count": 5, "method": "experiments"}}, "cannot resample its experiments"),
        ({"subsets": {"named": {"early": {"time": [0, 3]}}}}, "sweep.subsets: .*'early' has no value in window 2"),
        ({"models": {"a": {}, "b": {"model": {"start": -1}}}}, "sweep.models: .*same start"),
    ],
)
def test_an_axis_that_windows_cannot_follow_is_refused_by_name(sweep, message):
    with pytest.raises(fitsweep.InputError, match=message):
        study_of(decay(sweep=sweep))


@pytest.mark.parametrize("stop_after", [7, 16])
def test_workers_and_interruptions_change_no_number(client, tmp_path, monkeypatch, stop_after):
    x = 5 * np.exp(-TIME / 2) + 0.02 * np.sin(7 * TIME)
    config = decay(x, sweep={"starts": {"count": 3, "method": "random"}, "values": {"scale": [1, 2]}})
    whole = fitsweep.track(config, tmp_path / "whole")
    fit, calls = Chain.fit, iter(range(stop_after))

    def fit_until_interrupted(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return fit(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(track, "_workers_would_pay", lambda *_: False)
        patch.setattr(Chain, "fit", fit_until_interrupted)
        patch.setattr("fitsweep.execution.executor.BATCH_FITS", 1)
        fitsweep.track(config, tmp_path / "resumed")
    before = fitsweep.open(tmp_path / "resumed").fits.load()
    assert (before.status > 0).sum() == stop_after
    resumed = fitsweep.track(config, tmp_path / "resumed", client)
    assert_same(resumed, whole)
    assert ((resumed.fits.seconds == before.seconds) == (before.status > 0)).all()


def test_workers_are_started_only_for_many_slow_fits(tmp_path, monkeypatch):
    def would_pay(seconds, starts):
        monkeypatch.setattr(track, "trial_fits", lambda *_: Batch(np.arange(1), {"seconds": np.array([seconds])}))
        return track._workers_would_pay(study_of(decay(sweep={"starts": starts})), tmp_path, False)

    monkeypatch.setattr(track, "available_cores", lambda: 4)
    assert would_pay(1.0, starts=8) and not would_pay(1e-3, starts=8) and not would_pay(100.0, starts=1)


def test_a_noise_formula_is_fitted_in_each_window(cli, tmp_path):
    # For a level with errors of unknown size, the likeliest values are the mean and the root mean square about it.
    x = 3 + np.sin(7 * TIME) * (1 + TIME)
    config = decay(x, parameters={"level": 1, "size": {"guess": 1, "scale": "log"}})
    config["model"] = {"outputs": {"x": "level"}, "noise": {"x": "size"}}
    fits = fitsweep.track(config, tmp_path / "level").fits.isel(start=0)
    windows = np.split(x, [9, 17])
    assert fits.estimate.sel(parameter="level").values == approx([part.mean() for part in windows], rel=1e-4)
    assert fits.estimate.sel(parameter="size").values == approx([part.std() for part in windows], rel=1e-4)
    assert cli("check", example_path("aerated_tank"), "--set", "model.noise={oxygen: 0.05}").status == 0


def test_a_known_noise_turns_each_windows_sum_of_squares_into_a_likelihood(whole, tmp_path):
    config = as_config("aerated_tank")
    config["model"]["noise"] = {"oxygen": 0.05}
    losses = fitsweep.track(config, tmp_path / "known").fits.loss.values[1:, 0]
    squares = whole.fits.loss.values[1:, 0]
    assert losses == approx(squares / (2 * 0.05**2) + 20 * np.log(0.05 * np.sqrt(2 * np.pi)), abs=1e-3)


def test_least_squares_leaves_a_noise_parameter_out_of_every_window(tmp_path):
    config = decay(objective="least_squares", parameters={"size": 1, "k": 1})
    config["model"]["noise"] = {"x": "size"}
    estimates = fitsweep.track(config, tmp_path).fits.estimate
    assert estimates.sel(parameter="k").values == approx(0.5) and np.isnan(estimates.sel(parameter="size")).all()
