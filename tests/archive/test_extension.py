import itertools
import os
import shutil
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fitsweep
from cluster.rig import PARAMETERS, X, Y, assert_same, contents, numbers, small
from fitsweep.archive import chunks
from fitsweep.archive.analyses import StoredAnalysis
from fitsweep.archive.reader import Archive
from support import curve

LINE = {"model": {"outputs": {"y": "c + m*x"}}, "parameters": {"m": {"guess": 1, "bounds": [0, 9]}}}
EARLY, LATE = {"early": {"responses": "y"}}, {"late": {"responses": ["y"], "time": [None, None]}}
SYNTHETIC = {"count": 1, "method": "synthetic", "truth": {"a": 20, "k": 0.5}, "noise": 1}
GROWTH = {
    "starts and values": (small(starts=3, values={"c": [0, 2]}), small(starts=7, values={"c": [2, 1, 0]})),
    "listed starts": (small(starts=[{"a": 5}]), small(starts={"guesses": [{"a": 5}, {"a": 9}], "count": 4})),
    "replicates": (small(replicates=2), small(replicates=4)),
    "subsets": (small(subsets={"named": LATE}), small(subsets=["all", {"named": EARLY | LATE}])),
    "models": (small(models={"curve": {}}), small(models={"line": LINE, "curve": {}})),
    "methods": (
        small(objectives=["least_squares"], estimators={"short": {"name": "trust_region", "max_iterations": 9}})
        | {"trace": True},
        small(
            objectives=["likelihood", "least_squares"],
            estimators={"long": "trust_region", "short": {"name": "trust_region", "max_iterations": 9}},
        )
        | {"trace": True},
    ),
}


def kept(before, after):
    """How many fits still have the time that they took at first, and so were not computed again."""
    return int(np.equal(*xr.align(before, after.fits.seconds)).sum())


@pytest.mark.parametrize("axis", GROWTH)
def test_only_the_new_fits_are_computed(axis, run, client, monkeypatch):
    if axis == "starts and values":
        monkeypatch.setattr(chunks, "MOST_FITS_PER_CHUNK", 5)
    smaller, larger = GROWTH[axis]
    first, fresh = run(smaller), run(larger)
    seconds = first.fits.seconds.load()
    extended = fitsweep.run(larger, first.path, client)
    assert kept(seconds, extended) == seconds.size < extended.fits.loss.size
    assert_same(extended, fresh)
    assert extended.summary() == fresh.summary() and extended.config == fresh.config
    if "trace" in larger:
        xr.testing.assert_identical(numbers(extended, "trace"), numbers(fresh, "trace"))


def test_replicates_are_redone_only_where_new_starts_find_a_better_fit(run, client):
    x = np.linspace(0, 6, 25)
    config = curve("sin((w + c)*x)", x, np.sin(3 * x) + 0.05 * np.cos(40 * x), {"w": {"guess": 0.5, "bounds": [0, 5]}})
    config["model"]["constants"] = {"c": 0}
    smaller, larger = (config | {"sweep": {"starts": n, "replicates": 3, "values": {"c": [0, 2.5]}}} for n in (1, 16))
    first = run(smaller)
    seconds = first.fits.seconds.load()
    extended = fitsweep.run(larger, first.path, client)
    assert_same(extended, run(larger))
    assert (kept(seconds.sel(c=[0]), extended), kept(seconds.sel(c=[2.5]), extended)) == (1, 3)


BASE = small(values={"c": [0, 1]}, subsets={"named": EARLY}, estimators={"one": "trust_region"})


def swept(**sweep):
    return BASE | {"sweep": BASE["sweep"] | sweep}


@pytest.fixture(scope="module")
def base(run):
    return run(BASE)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (BASE | {"model": BASE["model"] | {"outputs": {"y": "c + a*k*x"}}}, 'model.outputs.y was .* is "c . a.k.x"'),
        (BASE | {"data": {"measurements": pd.DataFrame({"x": X, "y": [*Y[:5], 20]})}}, "y at .* was 19.8 and is 20"),
        (BASE | {"solver": {"rtol": 1e-6}}, "solver.rtol was 1e-08 and is 1e-06"),
        (BASE | {"seed": 1}, "seed was 0 and is 1"),
        (BASE | {"parameters": PARAMETERS | {"k": {"guess": 0.5, "bounds": [0.05, 6]}}}, "parameters.k.bounds"),
        (swept(starts={"count": 3, "method": "random"}), "sweep.starts was 4 and is 3"),
        (swept(starts={"count": 9, "method": "random", "guesses": [{"a": 5}]}), "sweep.starts.guesses"),
        (swept(values={"c": [0, 2, 3]}), "the axis c would lose 1"),
        (swept(values={"c": [0, 1], "k": [1]}), "sweep.values.k was not set"),
        (swept(replicates=2), "sweep.replicates was not set"),
        (swept(subsets=[]), "its axes are"),
        (swept(subsets={"named": {"early": {"experiments": ["1"]}}}), "'early' would hold other measurements"),
        (swept(estimators={"one": {"name": "trust_region", "max_iterations": 5}}), "sweep.estimators.one"),
        (swept(estimators={"two": "trust_region"}), "sweep.estimators.one"),
    ],
)
def test_a_change_that_would_spoil_a_stored_fit_is_refused(base, client, config, message):
    before = contents(base.path)
    with pytest.raises(fitsweep.InputError, match=message):
        fitsweep.run(config, base.path, client)
    assert contents(base.path) == before


def test_a_new_first_model_is_refused_if_the_synthetic_data_would_come_from_it(run, client):
    first = run(small(models={"curve": {}}, replicates=SYNTHETIC))
    rival = {"model": {"outputs": {"y": "a*x/(k + x)"}}}
    with pytest.raises(fitsweep.InputError, match="first model, which was 'curve'"):
        fitsweep.run(small(models={"rival": rival, "curve": {}}, replicates=SYNTHETIC), first.path, client)


def test_outdated_analyses_are_not_shown(run, client):
    first = run(small())
    assert "profile_limits" in first.profile(client=client)["cases"][0]
    derived = fitsweep.run(small() | {"derived": {"slope": "a*k"}}, first.path, client).summary()["cases"][0]
    assert "slope" in derived["derived"] and "profile_limits" in derived
    extended = fitsweep.run(small(starts=6), first.path, client).summary()["cases"][0]
    assert extended["starts"]["done"] == 6 and "profile_limits" not in extended


@pytest.mark.slow
def test_the_archive_is_whole_at_every_moment_of_an_extension(run, client, tmp_path, monkeypatch):
    smaller, larger = GROWTH["starts and values"]
    first, fresh = run(smaller), run(larger)
    seconds, copies, calls, one_at_a_time = first.fits.seconds.load(), [], itertools.count(), threading.RLock()

    def after_a_copy(function):
        def call(*arguments, **options):
            with one_at_a_time:
                if next(calls) % 9 == 0:
                    drafts = shutil.ignore_patterns("*.partial", "last-run")
                    copies.append(shutil.copytree(first.path, tmp_path / str(len(copies)), ignore=drafts))
                return function(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "link", "rmdir"):
            patch.setattr(os, name, after_a_copy(getattr(os, name)))
        fitsweep.run(larger, first.path, client)

    phases = {}
    for copy in copies:
        archive = Archive(copy)
        assert kept(seconds, fitsweep.open(copy)) == seconds.size
        assert not StoredAnalysis(archive, "analysis") or archive.done == archive.plan.fits
        phases.setdefault(
            (archive.plan.fits, archive.folder.name == str(copy), (copy / "staging").exists()), []
        ).append(copy)
    assert {(6, True, True), (21, False, True), (21, True, True)} <= phases.keys()
    for same in phases.values():
        resumed = fitsweep.run(larger, same[len(same) // 2], client)
        assert_same(resumed, fresh)
        assert kept(seconds, resumed) == seconds.size and not os.path.exists(f"{resumed.path}/staging")
