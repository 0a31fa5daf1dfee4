"""Archives of the first release, whose configs and tables hold stand-ins. Each zip has one, and its sweep.yaml."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import zarr
from pytest import approx

import fitsweep
from archive.trials import released, warnings_logged
from cluster.rig import contents, numbers
from fitsweep.archive.changes import stored_form
from fitsweep.archive.differences import config_differences
from fitsweep.archive.migration import RELEASED_SETTINGS
from fitsweep.archive.reader import Archive
from fitsweep.model import python_model

# The goal is exp(-k) at k's limits, 2 and 3. The line 1 + 2*time misses each of four points by 0.1.
LOSSES = {"goal": np.exp([-2.0, -3.0]), "python": [0.04]}


@pytest.fixture(params=LOSSES)
def kind(request, tmp_path, monkeypatch):
    zipfile.ZipFile(Path(__file__).parent / f"released-{request.param}.zip").extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(python_model, "_trusted", set())
    return request.param


def losses(summary):
    return [case["loss"] for case in summary["cases"]]


def test_it_is_shown_and_reported_with_and_without_its_stored_analysis(kind, cli):
    for _ in range(2):
        assert losses(cli("show", "sweep.zarr", "--json").json()) == approx(LOSSES[kind], rel=1e-5)
        assert cli("report", "sweep.zarr", "--text").status == 0
        shutil.rmtree("sweep.zarr/analysis", ignore_errors=True)
    assert not python_model._trusted
    assert cli("simulate", "sweep.zarr", "--run-code", "--json").json()["loss"] == approx(min(LOSSES[kind]), rel=1e-5)


def test_its_settings_are_those_of_a_new_run_and_its_config_is_as_stored(kind, client):
    old = Archive("sweep.zarr")
    new = Archive(fitsweep.run("sweep.yaml", "new.zarr", client).path)
    differing = config_differences(stored_form(old.settings), new.config)
    assert {difference.key: difference.before for difference in differing} == RELEASED_SETTINGS
    assert old.tables.keys() == new.tables.keys()
    assert old.config["model"]["outputs"] and not new.config["model"]["outputs"]


def test_it_resumes_and_extends(kind, cli, client):
    before = fitsweep.open("sweep.zarr").fits.load()
    zarr.open_array("sweep.zarr/status", mode="r+")[..., 2:] = 0
    command = ("run", "sweep.yaml", "-o", "sweep.zarr", "--scheduler", client.scheduler.address)
    for starts, more in ((3, []), (3, ["--set", "derived={two: 2}"]), (5, ["--set", "sweep.starts=5"])):
        assert cli(*command, *more).status == 0
        results = fitsweep.open("sweep.zarr")
        after = results.fits.load()
        assert results.complete and after.sizes["start"] == starts
        assert (after.seconds[..., :2] == before.seconds[..., :2]).all()
        assert after.estimate[..., :3, :].values == approx(before.estimate.values, rel=1e-9)
        assert losses(results.summary()) == approx(LOSSES[kind], rel=1e-5)


def test_its_settings_are_read_without_the_compiler(kind):
    script = (
        "import sys; from fitsweep.archive.reader import Archive;"
        "Archive('sweep.zarr').settings; sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_run_redoes_the_released_analysis_which_show_only_reads(tmp_path, cli, monkeypatch):
    def refuse(*_):
        raise OSError(30, "Read-only file system")

    path, step = released(tmp_path)
    before, fits = contents(path), numbers(path)
    assert losses(cli("show", path, "--json").json())[0] == approx(25.99027)
    with monkeypatch.context() as read_only, warnings_logged() as messages:
        read_only.setattr(os, "replace", refuse)
        step.run(path)
    assert "not analysed again" in messages[0] and contents(path) == before
    step.run(path)
    assert (path / "analysis/typed-json").is_dir() and numbers(path).identical(fits)
    assert losses(cli("show", path, "--json").json())[0] == approx(25.99027)
    analysed = contents(path)
    step.run(path)
    assert contents(path) == analysed
