"""Axes whose names a laptop's file system would take for one another, or for a device."""

import os
from pathlib import Path

import pytest
import xarray as xr
from pytest import approx

import fitsweep
from archive.trials import Step
from cluster.rig import small
from fitsweep.archive import layout, root
from fitsweep.archive.folders import LocalFolder


def sweep(**values):
    """The sum of the values is added to the curve of `small`, whose least loss is known for 0."""
    config = small(starts=2, values=values)
    config["model"] = {
        "outputs": {"y": " + ".join([*values, "a*(1 - exp(-k*x))"])},
        "constants": dict.fromkeys(values, 0),
    }
    return Step("run", config)


def assert_labelled(path):
    best = fitsweep.open(path).fits.loss.min("start")
    assert best.dims[:2] == ("B", "b") and best.sel(B=1, b=-1).item() == approx(25.99027)
    assert best.sel(B=2, b=-1).item() != approx(25.99027)


def test_no_two_names_differ_only_by_case(tmp_path):
    sweep(B=[2, 1], b=[-1], Loss=[0], Json=[0], con=[0]).run(tmp_path)
    names = [path.relative_to(tmp_path).as_posix().casefold() for path in tmp_path.rglob("*")]
    assert len(set(names)) == len(names) and "con" not in names
    assert_labelled(tmp_path)
    assert fitsweep.open(tmp_path).summary({"B": 1})["cases"][0]["loss"] == approx(25.99027)
    for group in (None, "analysis"):
        plain = xr.open_zarr(tmp_path, group=group, consolidated=False, chunks=None)
        assert plain.loss.sel({"B": 1, "b-1": -1}).min() == approx(25.99027)


def test_a_released_archive_with_such_names_opens_and_extends(tmp_path, monkeypatch):
    (tmp_path / "probe").touch()
    if (tmp_path / "PROBE").exists():
        pytest.skip("this file system cannot hold such an archive")
    path = tmp_path / "sweep.zarr"
    with monkeypatch.context() as as_released:
        as_released.setattr(layout, "stored_axes", lambda plan: plan.axes)
        sweep(B=[2, 1], b=[-1]).run(path)
    attributes = root.root_attributes(path)
    del attributes["checksums"], attributes["root_checksum"]
    root.write_group(LocalFolder(str(path)), attributes)
    assert {"B", "b"} <= set(os.listdir(path))
    assert_labelled(path)
    with (
        monkeypatch.context() as merged,
        pytest.raises(fitsweep.InputError, match="merged the archive's folders B and b"),
    ):
        merged.setattr(
            LocalFolder, "children", lambda _: [name.name for name in Path(path).iterdir() if name.name != "b"]
        )
        fitsweep.open(path)
    sweep(B=[2, 1, 3], b=[-1]).run(path)
    assert "b" not in os.listdir(path)
    assert_labelled(path)
