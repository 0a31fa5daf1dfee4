"""Schedulers and workers in other processes, and their loss."""

import asyncio
import os
import re
import shutil
import signal
import threading
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest
from distributed import Client, LocalCluster, Security, Worker

import fitsweep
from cluster.rig import BOD, assert_same, done, eventually, faulty_environment, process, small
from fitsweep.api.compute import Compute, load_profile
from fitsweep.api.run import run_sweep
from fitsweep.cluster import fleet, systems
from fitsweep.estimators.chain import Chain
from fitsweep.execution import dashboard, task_pool
from fitsweep.execution.local_cluster import WorkerSource, local_scheduler
from fitsweep.execution.plugins import RunPlugin
from fitsweep.execution.serialise import serialise
from fitsweep.native import cache
from support import study_of

NETWORK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0, "nthreads": 1}


@pytest.fixture
def bare():
    """The client of a scheduler without workers, and a function that adds one in this process."""
    workers = []

    async def start(**options):
        workers.append(await Worker(client.scheduler.address, **NETWORK, **options))

    async def stop():
        await asyncio.gather(*(worker.close(executor_wait=False) for worker in workers))

    with local_scheduler(host="127.0.0.1") as client:
        yield client, lambda **options: client.sync(start, **options), lambda: client.sync(stop)
        client.sync(stop)


def test_a_killed_driver_is_resumed_without_repeating_a_fit(tmp_path, client, cli):
    archive, settings = tmp_path / "a.zarr", ["sweep.starts=3000", "sweep.starts.method=random"]
    command = ["fitsweep", "run", BOD, "-o", archive, "--workers", 1, *(f"--set={one}" for one in settings)]
    with process(*command, **faulty_environment({"*": 0.02})) as driver:
        eventually(lambda: done(archive))
        status = eventually(lambda: (now := cli("status", archive, "--json").json())["fits_per_second"] and now)
        assert status["driver"]["alive"] and status["driver"]["process"] == driver.pid and status["seconds_left"] > 0
        family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children()]
        assert {one.laddr.ip for member in family for one in member.net_connections()} == {"127.0.0.1"}
        driver.send_signal(signal.SIGKILL)
        driver.communicate(timeout=60)  # which returns only once the worker has gone too
    assert "dead" in cli("status", archive).out
    before = fitsweep.open(archive).fits.load()
    resumed = run_sweep(BOD, archive, Compute(client), False, settings)
    assert (resumed.fits.seconds == before.seconds)[before.status > 0].all()
    assert_same(resumed, run_sweep(BOD, tmp_path / "clean.zarr", Compute(client), False, settings))


def test_ctrl_c_keeps_the_fits_that_have_come_in(tmp_path, client, cli, monkeypatch):
    def interrupt(_, count, __):
        if count:
            raise KeyboardInterrupt

    monkeypatch.setattr("fitsweep.api.progress.Progress.advance", interrupt)
    outcome = cli("run", BOD, "-o", "a.zarr", "--scheduler", client.scheduler.address)
    assert outcome.status == 130 and "run the same command" in outcome.err and 0 < done("a.zarr") < 64
    assert "was interrupted" in cli("status", "a.zarr").out


def test_a_worker_needs_none_of_the_drivers_files(tmp_path, client, monkeypatch, run):
    config, connect = shutil.copytree(BOD.parent, tmp_path / "private") / "sweep.yaml", Client.__init__

    def remove_files_and_connect(*arguments, **options):
        shutil.rmtree(config.parent)
        connect(*arguments, **options)

    monkeypatch.setattr(Client, "__init__", remove_files_and_connect)
    (tmp_path / "remote.yaml").write_text(f"scheduler: {client.scheduler.address}")
    results = run_sweep(config, tmp_path / "a.zarr", Compute(cluster=str(tmp_path / "remote.yaml")), False)
    assert_same(results, run("bod"))


def test_a_worker_with_another_fitsweep_is_refused_by_name(bare, tmp_path, caplog):
    client, add_worker, _ = bare
    (tmp_path / "fitsweep").mkdir()
    (tmp_path / "fitsweep/__init__.py").touch()
    (tmp_path / "fitsweep/version.py").write_text("__version__ = '0.0.1'")
    command = ["distributed.cli.dask_worker", client.scheduler.address, "--no-nanny", "--name", "old-node"]
    with process(*command, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", PYTHONPATH=str(tmp_path)):
        client.wait_for_workers(1, timeout=90)
        with pytest.raises(fitsweep.FitsweepError, match=r"worker old-node at .* has fitsweep 0\.0\.1"):
            fitsweep.run(small(), tmp_path / "a.zarr", client)
        add_worker()
        assert fitsweep.run(small(), tmp_path / "a.zarr", client).complete


def test_a_run_stops_when_its_last_worker_has_gone(bare, tmp_path, monkeypatch):
    client, add_worker, stop_workers = bare
    monkeypatch.setattr(WorkerSource, "patience", 0.5)
    with Compute(client).executor_for(lambda: study_of(small())) as executor, pytest.raises(fitsweep.FitsweepError):
        executor.map(max, [(1, 2)])
    add_worker()
    monkeypatch.setattr("fitsweep.api.progress.Progress.advance", lambda _, count, __: count and stop_workers())
    with pytest.raises(fitsweep.FitsweepError, match="has had no workers"):
        fitsweep.run(small(starts=50_000), tmp_path, client)
    assert 0 < done(tmp_path) < 50_000


def test_the_scheduler_sees_named_tasks_and_the_count_of_fits_and_is_left_clean(bare, tmp_path, monkeypatch):
    client, add_worker, _ = bare
    add_worker()
    scheduler, release, fit = client.cluster.scheduler, threading.Event(), Chain.fit

    def hold_the_last_fit(self, guess, seed):
        assert seed[-2:] != (2, 3) or release.wait(120)
        return fit(self, guess, seed)

    def bar():
        counts = getattr(scheduler.task_prefixes.get("all_fits"), "states", {})
        return counts.get("memory"), counts.get("waiting")

    monkeypatch.setattr(Chain, "fit", hold_the_last_fit)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(fitsweep.run, small(starts=4, replicates=3), tmp_path, client)
        try:
            eventually(lambda: bar() == (11, 1))
            assert {group.prefix.name for group in list(scheduler.task_groups.values())} == {"fit", "fit_replicates"}
        finally:
            release.set()
        assert running.result().complete
    eventually(lambda: not scheduler.tasks and not plugins_of_runs(client))
    assert bar() == (0, 0) and scheduler.http_server.address == "127.0.0.1"


def plugins_of_runs(client):
    names = client.run_on_scheduler(lambda dask_scheduler: [*dask_scheduler.plugins, *dask_scheduler.worker_plugins])
    for on_worker in client.run(lambda dask_worker: list(dask_worker.plugins)).values():
        names += on_worker
    return [name for name in names if name.startswith("fitsweep")]


def test_a_driver_that_vanishes_leaves_nothing_on_the_cluster(bare):
    client, add_worker, _ = bare
    add_worker()
    with Client(client.scheduler.address, set_as_default=False) as other:
        other.register_plugin(RunPlugin("fitsweep-1", other.id, serialise(study_of(small()))))
        eventually(lambda: len(plugins_of_runs(client)) == 3)
    eventually(lambda: not plugins_of_runs(client))


def test_a_run_goes_on_after_the_scheduler_has_forgotten_it(bare, monkeypatch):
    client, add_worker, _ = bare
    add_worker()
    monkeypatch.setattr(task_pool, "RECONNECT_SILENCE_SECONDS", 0)
    with Compute(client).executor_for(lambda: study_of(small())) as executor:
        assert executor.map(count_fits, [()]) == [4]
        client.log_event(plugins_of_runs(client)[0], {"action": "ended"})
        eventually(lambda: not plugins_of_runs(client))
        assert executor.map(count_fits, [(), ()]) == [4, 4]


def count_fits(study):
    return study.plan.fits


def test_the_dashboard_is_served_on_loopback(monkeypatch):
    pytest.importorskip("bokeh")
    monkeypatch.setattr(dashboard, "DASHBOARD_DELAY_SECONDS", 0)
    messages = []
    monkeypatch.setattr(dashboard.log, "info", messages.append)
    with local_scheduler(host="127.0.0.1") as client:
        link = eventually(lambda: re.search(r"http://127\.0\.0\.1:\d+/status", "".join(messages)))[0]
        client.nthreads()  # after which the scheduler's loop has added the pages
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link) as page:
            assert b"Dask" in page.read()


def test_a_run_stops_when_its_scheduler_is_lost(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    options |= {"protocol": "tcp://", "scheduler_kwargs": {"dashboard": False}, "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, ThreadPoolExecutor(1) as pool:
        compute = Compute(scheduler=cluster.scheduler_address)
        running = pool.submit(run_sweep, small(starts=500_000), tmp_path, compute, False)
        eventually(lambda: done(tmp_path))
        cluster.close()
        with pytest.raises(fitsweep.FitsweepError, match="scheduler is lost"):
            running.result(timeout=90)
    assert 0 < done(tmp_path) < 500_000


def test_a_cluster_that_fitsweep_starts_admits_only_those_with_its_credentials(tmp_path, monkeypatch):
    scripts, cancelled = [], []
    monkeypatch.setattr(
        systems.JobKind, "submit", lambda _, script: scripts.append(script) or systems.Job("slurm", "1")
    )
    monkeypatch.setattr(systems.JobKind, "cancel", lambda _, jobs: cancelled.extend(jobs))
    monkeypatch.setattr(fleet, "unfinished_jobs", lambda _: {"1": ""})
    (tmp_path / "p.yaml").write_text("system: slurm\nhost: 127.0.0.1\nworkers: {memory: 1 GB, walltime: 1 h}")
    with ExitStack() as stack:
        address = fleet.Fleet(stack, load_profile(str(tmp_path / "p.yaml")), tmp_path / "logs").client.scheduler.address
        (credentials,) = (tmp_path / "logs").iterdir()
        assert address.startswith("tls://") and credentials.stat().st_mode & 0o077 == 0
        assert str(credentials) in scripts[0] and "PRIVATE KEY" not in scripts[0]
        with pytest.raises(Exception, match=r"TLS|SSL|Timed out"):
            Client(address, security=Security.temporary(), timeout=1, set_as_default=False)
    assert cancelled == [("slurm", "1")] and not credentials.exists()


def test_unlike_processors_keep_their_kernels_apart(tmp_path, monkeypatch):
    monkeypatch.setenv("FITSWEEP_CACHE", str(tmp_path))
    here = cache.cache_folder.__wrapped__()
    name, features = cache.processor()
    monkeypatch.setattr(cache, "processor", lambda: (name, features.replace("+", "-", 1)))
    assert {here.parent, cache.cache_folder.__wrapped__().parent} == {tmp_path} and len(os.listdir(tmp_path)) == 2


def test_kernels_go_to_a_private_temporary_folder_if_the_cache_is_read_only(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("FITSWEEP_CACHE", str(tmp_path / "file"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    private = cache.cache_folder.__wrapped__().parent
    assert private.parent == tmp_path and f"kept in {private}" in caplog.text
    private.chmod(0o777)
    assert cache.cache_folder.__wrapped__() is None and "Set FITSWEEP_CACHE" in caplog.text
