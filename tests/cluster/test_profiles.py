"""Profiles and job scripts, with stand-ins for the batch systems' commands."""

import json
import shlex
import subprocess
import sys

import pytest

import fitsweep
from cluster.rig import BOD, contents
from fitsweep.api.compute import load_profile
from fitsweep.api.examples import shipped_profiles
from fitsweep.archive.reader import Archive
from fitsweep.cluster.systems import unfinished_jobs
from support import example_path

WORKERS = "workers: {memory: 2 GB, walltime: 1 h}\n"
DIRECTIVES = {
    "slurm": ["#SBATCH --cpus-per-task=8", "#SBATCH --mem=8G", "#SBATCH -t 01:00:00", "#SBATCH -t 24:00:00"],
    "pbs": ["#PBS -l select=1:ncpus=8:mem=8192MB", "#PBS -l walltime=01:00:00"],
    "sge": ["#$ -pe smp 8", "#$ -l h_rt=01:00:00"],
    "lsf": ["#BSUB -n 8", "#BSUB -W 1:00", "#BSUB -J fitsweep-driver"],
}
# The command that submits and what it prints; the command that lists and what that prints.
DIALOGUES = {
    "slurm": ("sbatch", "Submitted batch job 4711", "squeue", "4711"),
    "pbs": ("qsub", "4711.head2", "qstat", "head2:\nJob ID Username\n------ --------\n4711.head2 me"),
    "sge": ("qsub", 'Your job 4711 ("fitsweep-driver") has been submitted', "qstat", "job-ID prior\n---\n  4711 0.5"),
    "lsf": ("bsub", "Job <4711> is submitted to queue <q2>.", "bjobs", "JOBID USER\n4711 me"),
}


@pytest.mark.parametrize("system", DIRECTIVES)
def test_a_dry_run_prints_both_scripts_and_changes_nothing(cli, tmp_path, system):
    outcome = cli("submit", BOD, "--cluster", system, "--dry-run")
    assert outcome.status == 0 and set(DIRECTIVES[system]) <= set(outcome.out.splitlines())
    assert outcome.out.count("#!/bin/bash") == 2 and "--credentials" in outcome.out and not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", shipped_profiles())
def test_a_shipped_profile_is_valid_with_its_comments_taken_up(cli, tmp_path, name):
    assert cli("init", name).status == 0 and cli("init", name).status == 2
    file = tmp_path / f"{name}.yaml"
    heading, key, settings = file.read_text().partition("\nsystem:" if name in DIRECTIVES else "\nscheduler:")
    lines = [line for line in settings.splitlines() if not line.startswith(("# Shell", "# Each", "# For"))]
    file.write_text(heading + key + "\n".join(line.replace("# ", "", line.lstrip()[:1] == "#") for line in lines))
    for certificate in ("ca.pem", "client.pem", "client-key.pem"):
        (tmp_path / certificate).touch()
    assert {"patience", "tls"} <= load_profile(file.name).model_fields_set


def test_users_text_reaches_the_job_as_text(cli, tmp_path, monkeypatch):
    nasty = "a 'b' \"c\" $(touch pwned) `touch pwned`; #*"
    (folder := tmp_path / nasty).mkdir()
    monkeypatch.chdir(folder)
    (python := folder / "python").write_text(f"#!{sys.executable}\nimport json, sys; print(json.dumps(sys.argv[1:]))")
    python.chmod(0o755)
    (folder / "-p.yaml").write_text(f"system: slurm\n{WORKERS}python: {json.dumps(str(python))}")
    setting = "sweep.estimators={'$(touch pwned)': trust_region}"
    scripts = cli("submit", BOD, "--cluster=-p.yaml", "-o", f"{nasty}.zarr", "--set", setting, "--dry-run").out
    (folder / f"{nasty}.logs").mkdir()
    subprocess.run(["bash", "-c", scripts.partition("# Each worker")[0]], check=True, cwd=tmp_path)
    received = json.loads((folder / f"{nasty}.logs/driver.log").read_text())
    assert received[4:] == [f"--output={nasty}.zarr", "--cluster=-p.yaml", f"--set={setting}", "--", str(BOD)]
    assert not list(tmp_path.rglob("pwned"))
    assert "line break" in cli("submit", BOD, "--cluster", "sge", "-o", "a\n#$ -l b", "--dry-run").err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a cluster profile"),
        ("model: {}", "not a cluster profile"),
        (f"system: slurn\n{WORKERS}", r":1: system: .*Did you mean 'slurm'"),
        ("scheduler: slurm", "Write system: slurm"),
        ("system: pbs\nworkers:\n  memory: 1 GB\n  wall_time: 1 h", r":4: workers.wall_time: .*'walltime'"),
        ("system: pbs\nworkers: {memory: 1 GB, walltime: 2:30}", ":2: workers.walltime: .*HH:MM:SS"),
        ("system: pbs\nworkers: {memory: 16, walltime: 1 h}", "Give a unit"),
        (f"system: lsf\n{WORKERS}queue: a;b", ":3: queue: 'a;b' cannot go into a job script"),
        (f'system: lsf\n{WORKERS}driver: {{directives: "a\\nb"}}', "single line"),
        (f"system: lsf\n{WORKERS}host: a\ninterface: b", "Keep one"),
        ("scheduler: tls://127.0.0.1:1\ntls: {ca: a.pem, cert: a.pem}", ":2: tls.ca: there is no file"),
    ],
)
def test_a_wrong_profile_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "profile.yaml").write_text(text)
    with pytest.raises(fitsweep.InputError, match=message):
        load_profile(str(tmp_path / "profile.yaml"))


@pytest.mark.parametrize("walltime", ["36:00:00", "1-12:00:00", "36 h", "1.5 days", "2160min"])
def test_a_wall_time_may_be_spelt_in_several_ways(tmp_path, walltime):
    (tmp_path / "profile.yaml").write_text(f"system: sge\nworkers:\n  memory: 1.5G\n  walltime: {walltime}")
    workers = load_profile(str(tmp_path / "profile.yaml")).workers
    assert (workers.walltime, workers.memory) == (36 * 3600, 1536 << 20)


@pytest.mark.parametrize("system", DIALOGUES)
def test_a_submitted_job_is_followed_through_the_queue(cli, stand_in, tmp_path, system):
    submit, receipt, listing, queue = DIALOGUES[system]
    stand_in(submit, f"cat > received; echo '{receipt}'")
    stand_in(listing, f"echo '{queue}'")
    command = ["submit", BOD, "--cluster", system, "-o", "a.zarr"]
    assert cli(*command).out.startswith("Submitted job 4711.\n  Progress:  fitsweep status a.zarr")
    assert "-m fitsweep run" in (tmp_path / "a.logs/received").read_text()
    assert unfinished_jobs(system) == {"4711": ""}
    assert "0 of 64 fits" in (status := cli("status", "a.zarr").out) and "queued as job 4711" in status
    assert "job 4711 is already queued" in cli(*command).err
    stand_in(listing, "")
    assert "dead" in cli("status", "a.zarr").out


def test_a_submitted_series_is_laid_out_for_the_job_that_tracks_it(cli, stand_in, client, tmp_path):
    command = ["submit", example_path("aerated_tank"), "--cluster", "slurm", "-o", "a.zarr"]
    line = next(line for line in cli(*command, "--dry-run").out.splitlines() if "-m fitsweep " in line)
    arguments = shlex.split(line)
    arguments = arguments[arguments.index("fitsweep") + 1 : arguments.index("--") + 2]
    assert arguments[:3] == ["track", "--output=a.zarr", "--cluster=slurm"] and not (tmp_path / "a.zarr").exists()

    stand_in("sbatch", "cat > received; echo 'Submitted batch job 4711'")
    stand_in("squeue", "")
    assert cli(*command).status == 0
    laid_out = Archive("a.zarr")
    assert laid_out.plan.dims == ("window", "start") and laid_out.done == 0
    # The job's own command, with workers that need no batch system.
    (tmp_path / "slurm").write_text(f"scheduler: {client.scheduler.address}")
    assert cli(*arguments).status == 0
    filled = Archive("a.zarr")
    assert filled.done == filled.plan.fits and filled.attributes["layout_id"] == laid_out.attributes["layout_id"]


def test_a_rejected_job_costs_nothing(cli, stand_in, run, tmp_path):
    stand_in("bsub", "echo 'Project must be given. Job not submitted.' >&2; exit 255")
    archive = run("bod").path
    before = {file: data for file, data in contents(archive).items() if file.parent.name != "last-run"}
    for output in (archive, "new.zarr"):
        outcome = cli("submit", BOD, "--cluster", "lsf", "-o", output, "--overwrite")
        assert outcome.status == 1 and "Project must be given" in outcome.err
    assert before.items() <= contents(archive).items() and not (tmp_path / "new.zarr").exists()


def test_nothing_is_queued_for_a_wrong_config_or_from_the_wrong_machine(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "no command qsub here" in cli("submit", BOD, "--cluster", "pbs").err
    assert "run --cluster" in cli("submit", BOD, "--cluster", "kubernetes").err
    outcome = cli("submit", BOD, "--cluster", "pbs", "--set", "sweep.starts=200000000")
    assert outcome.status == 2 and "200,000,000 fits" in outcome.err
