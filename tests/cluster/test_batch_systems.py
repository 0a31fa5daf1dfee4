"""Holds, other clusters, site settings, environments and Ctrl-C, with stand-ins for the batch systems' commands."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import dask
import pytest

import fitsweep
from cluster.rig import BOD, eventually
from fitsweep.cluster import fleet
from fitsweep.cluster.profile import BatchProfile
from fitsweep.cluster.systems import JobKind, unfinished_jobs
from support import example_path

SYSTEMS = ("slurm", "pbs", "sge", "lsf")
# Job 1 waits, job 2 runs, and the others are held.
LISTINGS = {
    "slurm": (
        "squeue",
        "CLUSTER: other\n1 QOSUsageThreshold\n2 None\n3 JobHeldUser\n4 launch failed requeued held",
        ["JobHeldUser", "launch failed requeued held"],
    ),
    "pbs": (
        "qstat",
        "head:\nJob ID Username Queue Jobname SessID NDS TSK Memory Time S Time\n"
        "1.head H workq fitsweep-w -- 1 8 8gb 01:00 Q -- \n2.head me H fitsweep-w 77 1 8 8gb 01:00 R 00:03\n"
        "3.head me workq fitsweep-w -- 1 8 8gb 01:00 H   -- ",
        ["H"],
    ),
    "sge": (
        "qstat",
        "job-ID prior name user state submit/start at queue slots\n---\n"
        "  1 0.5 fitsweep-w Eve qw 01/02/2024 10:00:00 8\n  2 0.5 fitsweep-w me r 01/02/2024 10:00:00 all.q@n 8\n"
        "  3 0.5 fitsweep-w me Eqw 01/02/2024 10:00:00 8\n  4 0.0 fitsweep-w me hqw 01/02/2024 10:00:00 8",
        ["Eqw", "hqw"],
    ),
    "lsf": ("bjobs", "JOBID USER STAT QUEUE\n1 me PEND normal\n2 me RUN normal\n3 me PSUSP normal", ["PSUSP"]),
}


def profile_of(system, directives=(), **settings):
    workers = {"cores": 2, "memory": "1 GB", "walltime": "1 h", "directives": directives}
    return BatchProfile.parse({"system": system, "host": "127.0.0.1", "tls": False, "workers": workers, **settings})


def header(profile):
    return [line for line in JobKind(profile, "worker", Path()).script([]).splitlines() if line.startswith("#")]


def site(system, settings):
    return dask.config.set({f"jobqueue.{system}.{key}": value for key, value in settings.items()})


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_profile_wins_over_a_sites_jobqueue_settings(system, tmp_path):
    profile = profile_of(system, queue="mine", account="own")
    expected = header(profile)
    settings = {"resource-spec": "select=1:ncpus=36:mem=109GB", "job-cpu": 36, "job-mem": "109G", "ncpus": 36}
    settings |= {"mem": 10**11, "cores": 36, "memory": "109GB", "walltime": "9:00", "name": "site", "queue": "site"}
    settings |= {"account": "site", "project": "site", "log-directory": str(tmp_path / "site"), "interface": "ib0"}
    settings |= {"job-extra": ["-x"], "job-extra-directives": ["-y"], "worker-extra-args": None}
    for skipping in ("job-directives-skip", "header-skip"):
        with site(system, settings | {skipping: ["-"]}):
            assert header(profile) == expected and not list(tmp_path.iterdir())


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_sites_queue_and_account_serve_where_the_profile_names_none(system):
    directives = {"slurm": ["--partition=a", "-A b"], "pbs": ["-q a -A b"]}.get(system, ["-q a", "-P b"])
    with site(system, {"queue": "site-queue", "project": "site-account"}):
        assert sum("site-" in line for line in header(profile_of(system))) == 2
        assert sum("site-" in line for line in header(profile_of(system, directives))) == 0


def test_a_profile_can_omit_lines_of_the_header():
    profile = profile_of("pbs", ["-l select=1:ncpus=2:model=a"], omit=["select", "-V"])
    assert set(header(profile)) ^ set(header(profile_of("pbs"))) == {
        "#PBS -l select=1:ncpus=2:model=a",
        "#PBS -l select=1:ncpus=2:mem=1024MB",
        "#PBS -V",
    }


@pytest.mark.parametrize(("system", "needs_storage"), [("pbs", True), ("sge", False)])
def test_qsub_passes_on_the_environment_but_no_needless_secret(stand_in, monkeypatch, tmp_path, system, needs_storage):
    stand_in("qsub", "grep -q -- ' -V$' && env > variables; echo 1")
    for name in ("AWS_PROFILE", "FITSWEEP_CACHE", "AWS_SECRET_ACCESS_KEY", "GITHUB_TOKEN"):
        monkeypatch.setenv(name, "set-here")
    kind = JobKind(profile_of(system), "driver", tmp_path, needs_storage)
    kind.submit(kind.script([]))
    passed = {line.split("=")[0] for line in (tmp_path / "variables").read_text().splitlines() if "set-here" in line}
    assert passed == {"AWS_PROFILE", "FITSWEEP_CACHE", *["AWS_SECRET_ACCESS_KEY"] * needs_storage}


def test_a_worker_job_imports_what_the_driver_can(monkeypatch, tmp_path):
    for folder, module in (("my $models", "helper"), ("site", "other")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / f"{module}.py").touch()
    monkeypatch.syspath_prepend(tmp_path / "my $models")
    profile = profile_of("slurm", setup=f"export PYTHONPATH={tmp_path}/site")
    script = JobKind(profile, "worker", tmp_path).script(["-c", "import helper, other"])
    subprocess.run(["bash", "-c", script], check=True)
    (package := tmp_path / "site-packages/libsbml").mkdir(parents=True)
    monkeypatch.syspath_prepend(package)
    elsewhere = JobKind(profile_of("slurm", python="/opt/python"), "worker", tmp_path).script([])
    assert "my $models" in elsewhere and "site-packages" not in elsewhere and os.path.dirname(os.__file__) not in script


@pytest.mark.parametrize("system", SYSTEMS)
def test_held_jobs_are_told_from_those_that_wait_or_run(stand_in, system):
    command, listing, holds = LISTINGS[system]
    stand_in(command, f"echo '{listing}'")
    assert unfinished_jobs(system) == dict(zip("1234", ["", "", *holds]))


def test_a_held_driver_is_reported_by_submit(cli, stand_in):
    stand_in("qsub", "echo 'Your job 3 has been submitted'")
    stand_in("qstat", f"echo '{LISTINGS['sge'][1]}'")
    for status in (0, 2):
        outcome = cli("submit", BOD, "--cluster", "sge", "-o", "a.zarr")
        assert outcome.status == status and "job 3 is held (Eqw)" in outcome.err and "qmod -cj 3" in outcome.err


@pytest.fixture
def other_cluster(stand_in, tmp_path):
    """Job 7 is held, and known only to commands that ask the cluster `other`. Gives the file of cancellations."""
    stand_in("sbatch", "echo 'Submitted batch job 7 on cluster other'")
    stand_in("squeue", "[ $1 != --clusters=other ] || printf 'CLUSTER: other\\n7 JobHeldAdmin\\n'")
    stand_in("scancel", f'echo "$@" >> {tmp_path}/cancelled')
    return tmp_path / "cancelled"


def test_held_workers_on_another_cluster_are_watched_and_cancelled_there(other_cluster, tmp_path, monkeypatch):
    warnings = []  # caplog is silenced along with dask
    monkeypatch.setattr(fleet.log, "warning", warnings.append)
    monkeypatch.setattr(fleet, "SOONEST_ENQUIRY_SECONDS", 0.02)
    with ExitStack() as stack:
        workers = fleet.Fleet(stack, profile_of("slurm", ["--clusters=some,other"]), tmp_path / "logs")
        assert workers.client
        assert "`scontrol --clusters=other release 7`" in eventually(lambda: warnings)[0]
        workers.raise_if_none_can_come()
        monkeypatch.setattr(fleet, "LONGEST_HOLD_SECONDS", 0)
        with pytest.raises(fitsweep.FitsweepError, match="Every worker job has been held"):
            workers.raise_if_none_can_come()
    assert len(warnings) == 1 and other_cluster.read_text() == "--clusters=other 7\n"


def test_a_driver_on_another_cluster_is_followed_there(cli, other_cluster):
    command = ["submit", BOD, "--cluster", "slurm", "-o", "a.zarr"]
    assert "To stop:   scancel --clusters=other 7" in cli(*command).out
    assert "queued as job 7 " in cli("status", "a.zarr").out and "job 7 is already queued" in cli(*command).err


@pytest.mark.parametrize(
    ("directive", "receipt"),
    [("--parsable", "7;c2"), *((flag, "Submitted batch job 7") for flag in ("-M c2", "-Mc2", "--clusters=c2"))],
)
def test_the_cluster_is_read_from_the_receipt_or_else_the_directives(stand_in, tmp_path, directive, receipt):
    stand_in("sbatch", f"echo '{receipt}'")
    assert JobKind(profile_of("slurm", [directive]), "worker", tmp_path).submit("") == ("slurm@c2", "7")


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(("command", "example"), [("submit", "bod"), ("run", "bod"), ("track", "aerated_tank")])
def test_ctrl_c_during_a_submission_cancels_the_job_and_exits_130(cli, stand_in, request, tmp_path, command, example):
    stand_in("qsub", f"kill -{signal.SIGINT:d} $PPID; echo 7.head")
    stand_in("qdel", f'echo "$@" >> {tmp_path}/cancelled')
    stand_in("qstat", "echo 7.head")
    (tmp_path / "p.yaml").write_text("system: pbs\nhost: 127.0.0.1\ntls: false\nworkers: {memory: 1 GB, walltime: 1 h}")
    # Tests that are run in the background begin with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    outcome = cli(command, example_path(example), "--cluster", "p.yaml", "-o", "a.zarr")
    assert outcome.status == 130 and ("Interrupted" in outcome.err or command == "submit")
    assert (tmp_path / "cancelled").read_text() == "7\n"


def test_importing_dask_jobqueue_leaves_ctrl_c_alone():
    code = """
import signal
from fitsweep.cluster.headers import _import_jobqueue
before = signal.getsignal(signal.SIGINT)
_import_jobqueue()
assert signal.getsignal(signal.SIGINT) is before
"""
    subprocess.run([sys.executable, "-c", code], check=True)
