import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fitsweep
from fitsweep.api import track
from support import example_path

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
