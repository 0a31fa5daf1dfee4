import csv
import io
import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fitsweep import InputError
from fitsweep.archive import chunks
from support import as_config, curve


@pytest.fixture(scope="module")
def tracer(run):
    """In small chunks, so that cases span them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "MOST_FITS_PER_CHUNK", 5)
        sweep = {"starts": 12, "values": {"delay": [0.1, 0.187, 0.25]}}
        return run("tracer", sweep=sweep, estimator={"name": "trust_region", "max_iterations": 12})


@pytest.fixture(scope="module")
def rows(tracer):
    fits = tracer.fits
    return fits[["loss", "status"]].to_dataframe().join(fits.estimate.to_series().unstack()).reset_index()


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("delay < 0.2 and a1 > 5", "delay < 0.2 and a1 > 5"),
        ("status != converged or not 1 < a2/a1 <= 1.6", "status != 1 or not 1 < a2/a1 <= 1.6"),
        ("delay in [0.1, 0.25] and log10(loss) < -2.6", "delay != 0.187 and loss < 10**-2.6"),
        ("status = 'iteration_limit' and start >= 3", "status == 2 and start >= 3"),
        ("minimum == 0 and delay == 0.187", "status == 1 and delay == 0.187 and loss < 0.00036"),
    ],
)
def test_conditions_against_pandas(tracer, rows, where, expected):
    found, wanted = tracer.query(where), rows.query(expected)
    assert len(wanted) > 0
    assert sorted(zip(found.delay, found.start)) == sorted(zip(wanted.delay, wanted.start))
    assert found.loss.is_monotonic_increasing


def test_top_sort_and_best(tracer, rows):
    assert tracer.query(top=4).loss.tolist() == rows.loss.nsmallest(4).tolist()
    assert tracer.query(sort="-a1", top=3).a1.tolist() == rows.a1.nlargest(3).tolist()
    assert (
        tracer.query(best=True, sort="delay").loss.tolist()
        == rows[rows.status == 1].groupby("delay").loss.min().tolist()
    )
    assert tracer.to_dataframe().a2.tolist() == rows.a2.tolist()


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("a3 > 1", "unknown name 'a3'. Known names: delay, start, status, loss, minimum, a1, a2"),
        ("status == done", "no value 'done'"),
        ("loss", "should compare"),
        ("__import__('os').getpid() > 0", "not allowed"),
        ("open('made', 'w') > 0", "only comparisons"),
        ("(" * 900, "cannot read"),
    ],
)
def test_a_wrong_condition_is_explained_and_never_run(tracer, where, words):
    with pytest.raises(InputError, match=words):
        tracer.query(where)


def test_several_archives_and_a_folder(cli, run, tracer, tmp_path):
    shutil.copytree(tracer.path, tmp_path / "kept" / "scan.zarr")
    shutil.copytree(run("tracer/free_delay", sweep={"starts": 2}).path, tmp_path / "kept" / "free.zarr")
    listed = cli("query", "kept", "--list", "--format", "json").json()
    assert [(row["archive"], row["fits"]) for row in listed] == [("kept/free.zarr", 2), ("kept/scan.zarr", 36)]
    assert [row["best_loss"] for row in listed] == approx([3.5674851e-4, 3.5678196e-4])
    best = cli("query", "kept", "--best", "--where", "0.18 < delay < 0.19", "--format", "json").json()
    assert [(row["archive"], row["delay"]) for row in best] == [
        ("kept/free.zarr", approx(0.186711, rel=1e-5)),
        ("kept/scan.zarr", 0.187),
    ]
    assert "20 of 36 fits" in cli("query", "kept/scan.zarr").err
    assert cli("query", tmp_path / "kept" / "scan.zarr" / "loss").status == 2


def test_labels_stay_text_in_csv_and_the_terminal(cli, run):
    labels = ["=1+1", "@cmd", "\x1b[31mred"]
    config = curve("a*x", [1.0] * 3, [1.0, 2, 3], {"a": 1})
    config["data"]["measurements"]["experiment"] = labels
    path = run(config, sweep={"subsets": "each"}).path
    exported = csv.DictReader(io.StringIO(cli("query", path, "--sort", "a", "--format", "csv").out))
    assert [row["subset"] for row in exported] == ["'=1+1", "'@cmd", "\\x1b[31mred"]
    assert "\x1b" not in cli("show", path).out + cli("query", path).out + cli("report", path, "--text").out


def test_compare(cli, run):
    x = np.linspace(0.2, 3, 9)
    config = curve("a^2*x + b", x, 4 * x + 1 + 0.01 * np.sin(9 * x), {"a": {"bounds": [-5, 5]}, "b": 1})
    changed = as_config(config, parameters={"a": {"bounds": [0, 5]}, "b": 1})
    changed["data"] = {"measurements": pd.DataFrame({"x": x, "y": config["data"]["measurements"].y + 0.001 * (x == 3)})}
    first, second = run(config), run(changed)
    record = cli("compare", first.path, second.path, "--json").json()
    assert record["archives"][1]["config_differences"] == [
        {"key": "parameters.a.bounds", "before": [-5, 5], "after": [0, 5]}
    ]
    assert "y at <measurements DataFrame>:8 was" in record["archives"][1]["data_differences"][0]
    shared = {round(row[0]["estimates"]["a"]): row[1] is not None for row in record["cases"][0]["minima"] if row[0]}
    assert (shared[2], shared[-2]) == (True, False)
    assert "not found" in cli("compare", first.path, second.path).out
