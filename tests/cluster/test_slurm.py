"""Against a real Slurm, which `.ci/beside-slurm` starts. No other Slurm is ever given these jobs."""

import os
import re
import shutil
import signal
import subprocess

import pytest

import fitsweep
from cluster.rig import BOD, assert_same, done, eventually, faulty_environment, process
from fitsweep.api.compute import Compute
from fitsweep.api.run import run_sweep

pytestmark = pytest.mark.skipif(
    "FITSWEEP_TEST_SLURM" not in os.environ, reason="no Slurm is running for the tests; use `make test-slurm`"
)

STARTS = 1500
SETTINGS = [f"sweep.starts={STARTS}", "sweep.starts.method=random"]
OPTIONS = [f"--set={setting}" for setting in SETTINGS]


def write_profile(path, extra="", workers="jobs: 2, cores: 1, walltime: 10 min"):
    path.write_text(f"system: slurm\nhost: 127.0.0.1\nworkers: {{memory: 1 GB, {workers}}}\n{extra}\n")
    return path


def jobs(*conditions):
    return subprocess.check_output(["squeue", "--noheader", "--format=%i", *conditions], text=True).split()


@pytest.fixture(autouse=True)
def empty_queue():
    yield
    try:
        eventually(lambda: not jobs())
    finally:
        subprocess.run(["scancel", "--partition=test"], check=True)


@pytest.fixture
def slow_fits(monkeypatch):
    """Jobs inherit the environment."""
    for name, value in faulty_environment({"*": 0.04}).items():
        monkeypatch.setenv(name, value)


def test_a_submitted_sweep_outlives_cancelled_jobs(cli, tmp_path, client, slow_fits, monkeypatch):
    folder = shutil.copytree(BOD.parent, tmp_path / "it's a $(touch pwned) folder")
    monkeypatch.chdir(folder)
    command = ["submit", "sweep.yaml", "--cluster", write_profile(folder / "slurm.yaml"), "-o", "a;b.zarr", *OPTIONS]

    def status():
        return cli("status", "a;b.zarr", "--json").json()

    first = re.match(r"Submitted job (\d+)", cli(*command).out)[1]
    assert cli(*command).status == 2
    running = eventually(lambda: (now := status())["driver"]["cores"] == 2 and now["fits_per_second"] and now)
    assert running["driver"]["alive"] and running["driver"]["job"] == first and not running["complete"]

    victim = (workers := jobs("--name=fitsweep-worker"))[0]
    subprocess.run(["scancel", victim], check=True)
    eventually(lambda: set(jobs("--name=fitsweep-worker", "--states=running")) - set(workers))
    subprocess.run(["scancel", first], check=True)
    eventually(lambda: not jobs())
    assert status()["driver"]["state"] == "interrupted" and 0 < done("a;b.zarr") < STARTS

    assert cli(*command).status == 0
    eventually(lambda: status()["driver"]["state"] == "finished" and not jobs(), 300)
    assert_same("a;b.zarr", run_sweep(BOD, tmp_path / "local", Compute(client), False, SETTINGS))
    log = (folder / "a;b.logs/driver.log").read_text()
    assert f"Worker job {victim} has ended" in log and "tls://127.0.0.1" in log and "25.99" in log
    assert not list(tmp_path.rglob("pwned")) and not list(folder.rglob(".credentials*"))


def test_a_worker_job_that_reaches_its_wall_time_is_replaced(tmp_path, slow_fits):
    profile = write_profile(tmp_path / "slurm.yaml", workers="jobs: 1, cores: 2, walltime: 1 min")
    # Slurm's shortest limit is a minute, and it looks every 30 s; this sweep takes 100 s.
    options = [*OPTIONS, "--set=sweep.starts.count=5000"]
    with process("fitsweep", "run", BOD, "--cluster", profile, "-o", tmp_path / "a.zarr", *options) as driver:
        eventually(lambda: done(tmp_path / "a.zarr"))
        (job,) = jobs()
        out, err = driver.communicate(timeout=400)
    assert driver.returncode == 0 and "25.99" in out and f"Worker job {job} has ended" in err
    assert "TIME LIMIT" in (tmp_path / f"a.logs/slurm-{job}.out").read_text()
    assert fitsweep.open(tmp_path / "a.zarr").complete


@pytest.mark.parametrize("command", ["submit", "run"])
def test_a_rejected_job_fails_at_once_in_slurms_words(cli, tmp_path, command):
    profile = write_profile(tmp_path / "slurm.yaml", workers="walltime: 1 h, queue: nowhere")
    outcome = cli(command, BOD, "--cluster", profile, "-o", "a.zarr")
    assert outcome.status == 1 and "rejected the worker job" in outcome.err and "invalid partition" in outcome.err
    assert not jobs() and not (tmp_path / "a.zarr").exists()


def test_jobs_that_never_connect_stop_the_run(cli, tmp_path):
    outcome = cli("run", BOD, "--cluster", write_profile(tmp_path / "slurm.yaml", "python: /no/python"), "-o", "a.zarr")
    assert outcome.status == 1 and "ended without connecting" in outcome.err and "a.logs" in outcome.err
    assert "/no/python: No such file" in next((tmp_path / "a.logs").glob("slurm-*.out")).read_text()


def test_a_held_job_is_reported_and_ctrl_c_cancels_it(tmp_path, request):
    profile = write_profile(tmp_path / "slurm.yaml", workers="walltime: 1 h, directives: [--hold]")
    # A child of tests that are run in the background would begin with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    with process("fitsweep", "run", BOD, "--cluster", profile, "-o", tmp_path / "a.zarr") as driver:
        notice = next(line for line in driver.stderr if "is held" in line)
        (job,) = jobs()
        assert "(JobHeldUser)" in notice and f"`scontrol release {job}`" in notice
        driver.send_signal(signal.SIGINT)
        _, err = driver.communicate(timeout=90)
    assert driver.returncode == 130 and "Interrupted" in err
