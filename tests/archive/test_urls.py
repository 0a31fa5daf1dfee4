import json

import fsspec
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import fitsweep
from cluster.rig import assert_same, small
from fitsweep.archive.folders import RemoteFolder, folder_at
from fitsweep.archive.lock import Lock


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint, "key": "dummy", "secret": "dummy"})
        patch.setattr(RemoteFolder, "SETTLING_SECONDS", 0)
        files = fsspec.filesystem("s3")
        files.mkdir("results")
        yield files
    server.stop()


@pytest.mark.slow
def test_a_sweep_is_run_extended_and_read_on_s3(s3, client, run, cli):
    url = "s3://results/sweeps/one.zarr"
    seconds = fitsweep.run(small(starts=2), url, client).fits.seconds.values
    extended = fitsweep.run(small(starts=5), url, client)
    assert_same(extended, run(small(starts=5)))
    assert (xr.open_zarr(url, consolidated=False, chunks=None).seconds.values[:2] == seconds).all()
    assert not s3.exists(f"{url}/staging")
    assert cli("status", url, "--json").json()["complete"]
    (listed,) = json.loads(cli("query", "s3://results/sweeps", "--list", "--format", "json").out)
    assert (listed["archive"], listed["done"]) == (url, 5)
    with Lock(folder_at(url)), pytest.raises(fitsweep.InputError, match="another driver"):
        fitsweep.run(small(), url, client, overwrite=True)


def test_an_empty_folder_takes_an_archive_whose_report_is_written_here(s3, client, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    s3.call_s3("put_object", Bucket="results", Key="reported.zarr/")  # an empty folder, as S3's console makes it
    fitsweep.run(small(), "s3://results/reported.zarr", client)
    cli("report", "s3://results/reported.zarr")
    assert [file.name for file in tmp_path.iterdir()] == ["reported.html"]
    assert "Findings" in (tmp_path / "reported.html").read_text()


def test_other_objects_are_left_alone(s3, client):
    s3.pipe_file("results/papers/thesis.tex", b"years of work")
    for url in ("s3://results/papers", "s3://results/papers/thesis.tex"):
        with pytest.raises(fitsweep.InputError, match="not a fitsweep archive"):
            fitsweep.run(small(), url, client, overwrite=True)
    assert s3.find("results/papers") == ["results/papers/thesis.tex"]


def test_a_bad_url_is_explained(s3, client, cli):
    with pytest.raises(fitsweep.FitsweepError, match=r"Cannot write to s3://absent/a.zarr.*bucket does not exist"):
        fitsweep.run(small(), "s3://absent/a.zarr", client)
    assert "no such archive" in cli("show", "s3://results/absent.zarr").err
    assert "this kind of URL cannot be used" in cli("show", "nonsense://a.zarr").err
