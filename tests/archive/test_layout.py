import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import fitsweep
from cluster.rig import BOD, assert_same, contents, small
from fitsweep.archive import chunks
from fitsweep.archive.analyses import StoredAnalysis
from fitsweep.archive.folders import folder_at
from fitsweep.archive.reader import Archive

CONFIG = small(values={"c": [0, 1]})


@pytest.fixture(scope="module")
def original(run):
    return run(CONFIG)


@pytest.fixture
def archive(original, tmp_path):
    return shutil.copytree(original.path, tmp_path / "copy.zarr")


def test_plain_xarray_opens_it_without_a_warning(original):
    script = f"""
import sys, xarray
fits = xarray.open_zarr({original.path!r}, consolidated=False, chunks=None)
assert fits.estimate.dims == ("c", "start", "parameter") and list(fits.parameter.values) == ["a", "k"]
assert fits.status.flag_meanings.split()[:2] == ["pending", "converged"]
assert "analysis" in xarray.open_datatree({original.path!r}, engine="zarr", consolidated=False, chunks=None)
assert "fitsweep" not in sys.modules
print(float(fits.loss.sel(c=0).min()))"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (ran.stderr, float(ran.stdout)) == ("", approx(25.99027))


def test_an_archive_of_format_1_opens_whole(tmp_path, client):
    zipfile.ZipFile(Path(__file__).parent / "format-1.zarr.zip").extractall(tmp_path)
    old = fitsweep.open(tmp_path)
    assert old.complete and old.fits.attrs["format_version"] == 1
    assert dict(old.fits.load().sizes) == {"subset": 2, "c": 2, "replicate": 2, "start": 3, "parameter": 2}
    assert old.best().loss.sel(subset="all", c=0, replicate=0) == approx(25.99027)
    assert float(old.trace.loss[0, 0, 0, 0].min()) == approx(25.99027)
    assert StoredAnalysis(Archive(tmp_path), "analysis") and len(old.to_dataframe()) == 24
    assert old.summary()["cases"][0]["standard_errors"]["a"] == approx(2.4959, rel=1e-3)
    assert len(old.predictions()) > 0 and "holds" in repr(old)
    assert old.profile(where={"subset": "all", "c": 0}, client=client)["cases"][0]["profile_limits"]["a"][0] < 19


@settings(max_examples=25, deadline=None)
@given(st.lists(st.integers(1, 5), min_size=1, max_size=3), st.integers(1, 12))
def test_a_fits_number_says_where_it_is_stored(shape, most):
    chunking = chunks.chunk_shape(tuple(shape), chunks.MOST_BYTES_PER_CHUNK // most)
    values, store = np.arange(1, np.prod(shape) * 2 + 1).reshape(*shape, 2), {}
    flat = chunks.FlatArray(zarr.create_array(store, name="x", data=values, chunks=(*chunking, 2)), len(shape))
    fits = np.random.default_rng(0).permutation(np.prod(shape))[:8]
    assert np.prod(chunking) <= most and (flat.read(fits) == values.reshape(-1, 2)[fits]).all()
    assert set(map(flat.key, range(flat.chunk_count))) == {key for key in store if "/c/" in key}


@pytest.mark.parametrize("compressor", [chunks.COMPRESSOR, zarr.codecs.GzipCodec()])
@pytest.mark.parametrize("dtype", ["float64", "int32", "int8", "T"])
@pytest.mark.parametrize("chunking", [(1, 2), (2, 5), (3, 5)])
def test_zarr_reads_the_chunks_that_are_stored(tmp_path, chunking, dtype, compressor):
    values = np.arange(1, 31).reshape(3, 5, 2).astype(dtype)
    layout = {"shape": values.shape, "chunks": (*chunking, 2), "dtype": dtype, "compressors": compressor}
    flat = chunks.FlatArray(zarr.create_array(tmp_path, name="x", **layout), 2)
    for chunk in range(flat.chunk_count):
        rows = values.reshape(-1, 2)[flat.span(chunk)]
        folder_at(tmp_path).write({flat.key(chunk): (content := flat.encode(chunk, rows))})
        assert (flat.decode(chunk, content) == rows).all() and flat.decode(chunk, content[:-1]) is None
    assert (zarr.open_array(tmp_path / "x")[...] == values).all()


def test_a_fit_without_a_status_is_hidden_and_computed_again(archive, original, client, cli):
    zarr.open_array(archive / "status", mode="r+")[1, 1:] = 0
    zarr.open_array(archive / "loss", mode="r+")[1, 1:] = -1
    partial = cli("show", archive, "--json").json()
    assert (partial["complete"], partial["fits"]["done"]) == (False, 5) and partial["cases"][1]["loss"] > 0
    assert "5 of 8 fits (62%)" in cli("status", archive).out
    resumed = fitsweep.run(CONFIG, archive, client)
    assert_same(resumed, original)
    assert (resumed.fits.seconds == original.fits.seconds).sum() == 5


def test_no_fit_is_called_finished_whose_values_were_read_before_it_was(archive, client):
    zarr.open_array(archive / "status", mode="r+")[1, 1:] = 0
    zarr.open_array(archive / "loss", mode="r+")[1, 1:] = np.nan
    fits = fitsweep.open(archive).fits
    loss = fits.loss.values
    fitsweep.run(CONFIG, archive, client)
    assert np.array_equal(fits.status.values != 0, np.isfinite(loss))


@pytest.mark.parametrize(
    ("file", "content"),
    [("loss/c/0/0", b"junk"), ("loss/c/0/0", None), ("status/zarr.json", None), ("zarr.json", b"{"), ("c/c/0", b"")],
)
def test_damage_is_reported(archive, cli, file, content):
    (archive / file).unlink() if content is None else (archive / file).write_bytes(content)
    outcome = cli("query", archive)
    assert outcome.status == 2 and "damaged" in outcome.err and not outcome.out


def test_a_newer_format_is_refused_and_left_alone(archive, cli):
    metadata = json.loads((archive / "zarr.json").read_text())
    metadata["attributes"]["format_version"] = 2
    (archive / "zarr.json").write_text(json.dumps(metadata))
    before = contents(archive)
    for command in (["show", archive], ["status", archive], ["run", BOD, "--workers", 1, "-o", archive]):
        outcome = cli(*command)
        assert outcome.status == 2 and "Upgrade fitsweep" in outcome.err
    assert contents(archive) == before


def test_a_read_only_archive_serves_all_but_new_fits(archive, client, monkeypatch, caplog):
    def refuse(*_, **__):
        raise OSError(30, "Read-only file system")

    before = contents(archive)
    for name in ("replace", "link", "mkdir"):  # permissions would not stop root
        monkeypatch.setattr(os, name, refuse)
    results = fitsweep.run(CONFIG, archive, client)
    assert results.profile(where={"c": 0}, client=client)["cases"][0]["profile_limits"]
    assert "could not be stored" in caplog.text
    with pytest.raises(fitsweep.FitsweepError, match="Read-only file system"):
        fitsweep.run(small(starts=5, values={"c": [0, 1]}), archive, client)
    assert contents(archive) == before


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", ["file", "folder", "zarr", "link"])
def test_what_is_not_an_archive_is_never_touched(tmp_path, client, kind, overwrite):
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/thesis.tex").write_text("years of work")
    (tmp_path / "file").write_text("more work")
    (tmp_path / "link").symlink_to(tmp_path / "folder")
    zarr.create_group(tmp_path / "zarr").create_array("loss", data=np.ones(3))
    before = contents(tmp_path)
    with pytest.raises(fitsweep.InputError, match="not a fitsweep archive"):
        fitsweep.run(CONFIG, tmp_path / kind, client, overwrite=overwrite)
    assert contents(tmp_path) == before


def test_overwriting_keeps_the_users_own_files_in_the_folder(archive, original, client):
    (archive / "notes").mkdir()
    (archive / "notes/ideas.txt").write_text("ideas")
    shutil.copytree(original.path, archive / "notes.zarr")
    results = fitsweep.run(small(starts=2), archive, client, overwrite=True)
    assert results.fits.loss.shape == (2,) and not (archive / "c").exists()
    assert (archive / "notes/ideas.txt").read_text() == "ideas"
    assert_same(archive / "notes.zarr", original)
