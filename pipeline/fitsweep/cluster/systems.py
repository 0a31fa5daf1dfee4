"""Writes, submits, lists and cancels jobs.

dask-jobqueue supplies each system's directives and commands. Its cluster classes are not used: they only log a
rejected job, do not notice one that ends, and put values into the script unquoted.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from fitsweep.archive.lock import user_name
from fitsweep.cluster.profile import BatchProfile, JobSettings
from fitsweep.errors import FitsweepError, InputError

COMMAND_SECONDS = 120


class _Dialect(NamedTuple):
    job_class: str
    account_keyword: str
    job_variable: str
    # With the user's name added, this prints a line for each unfinished job that begins with its number.
    listing: tuple[str, ...]
    directives: tuple[str, ...] = ()


_DIALECTS = {
    "slurm": _Dialect("slurm.SLURMJob", "account", "SLURM_JOB_ID", ("squeue", "--all", "-h", "-o", "%i", "-u")),
    "pbs": _Dialect("pbs.PBSJob", "account", "PBS_JOBID", ("qstat", "-u"), ("-j oe",)),
    "sge": _Dialect("sge.SGEJob", "project", "JOB_ID", ("qstat", "-u"), ("-S /bin/bash",)),
    "lsf": _Dialect("lsf.LSFJob", "project", "LSB_JOBID", ("bjobs", "-w", "-u"), ("-o lsf-%J.out",)),
}


def enclosing_job() -> dict[str, str]:
    """The `system` and `job` that this process runs in, if any."""
    for system, dialect in _DIALECTS.items():
        if number := re.match(r"\d+", os.environ.get(dialect.job_variable, "")):
            return {"system": system, "job": number[0]}
    return {}


def unfinished_jobs(system: str, user: str = "") -> set[str] | None:
    """None if the system cannot be asked from here, or just now."""
    with suppress(FitsweepError, KeyError):
        answer = _call([*_DIALECTS[system].listing, user or user_name()])
        if answer.returncode == 0 or "No unfinished job" in answer.stderr:
            return set(re.findall(r"^\s*(\d+)", answer.stdout, re.MULTILINE))
    return None


class JobKind:
    """The jobs of a profile that hold the driver, or those that hold workers."""

    def __init__(self, profile: BatchProfile, role: str, logs: Path) -> None:
        self._profile, self._role, self.logs = profile, role, logs
        self._job = _jobqueue_job(profile, profile.driver if role == "driver" else profile.workers, role)
        self.cancel_command: str = self._job.cancel_command

    def script(self, arguments: Sequence[str], output: Path | None = None) -> str:
        """It runs Python with these arguments in the present folder. Only the profile's `setup` is shell code."""
        lines = [
            *([f"exec >>{_quoted(str(output))} 2>&1"] if output else []),
            f"cd {_quoted(os.getcwd())} || exit",
            *self._profile.setup,
            f"exec {' '.join(map(_quoted, (self._profile.python or sys.executable, '-P', *arguments)))}",
        ]
        return "\n".join(["#!/bin/bash", self._job.job_header, "", *lines, ""])

    def submit(self, script: str) -> str:
        """The job's number. The system puts the job's own output into the folder of logs."""
        answer = self._offer(script)
        if (number := re.search(self._job.job_id_regexp, answer.strip().rpartition("\n")[2])) is None:
            raise FitsweepError(f"{self._job.submit_command} gave no number for the {self._role} job: {answer}")
        return str(number["job_id"])

    def require_acceptable(self, script: str) -> None:
        """Only Slurm can say whether it would take a job without taking it."""
        if self._profile.system == "slurm":
            self._offer(script, "--test-only")

    def cancel(self, jobs: Collection[str]) -> None:
        if jobs:
            with suppress(FitsweepError):
                _call([*shlex.split(self.cancel_command), *jobs])

    def _offer(self, script: str, *options: str) -> str:
        make_folder(self.logs)
        command = [*shlex.split(self._job.submit_command), *options]
        with tempfile.NamedTemporaryFile("w+", suffix=".sh", encoding="utf-8", errors="surrogateescape") as file:
            file.write(script)
            file.seek(0)
            # bsub reads directives only from its input.
            answer = _call(command if self._profile.system == "lsf" else [*command, file.name], file, self.logs)
        if answer.returncode:
            said = answer.stderr.strip() or answer.stdout.strip() or f"exit status {answer.returncode}"
            raise FitsweepError(f"{command[0]} rejected the {self._role} job. Change the profile. It said:\n{said}")
        return answer.stdout


def make_folder(logs: Path) -> None:
    try:
        logs.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        message = f"cannot keep the jobs' logs here: {error.strerror}. Set logs in the cluster profile."
        raise InputError(message, place=str(logs)) from None


def _jobqueue_job(profile: BatchProfile, settings: JobSettings, role: str) -> Any:
    import dask_jobqueue

    dialect = _DIALECTS[profile.system]
    module, name = dialect.job_class.split(".")
    minutes, seconds = divmod(settings.walltime, 60)
    if profile.system == "lsf":
        walltime = "{}:{:02}".format(*divmod(minutes + bool(seconds), 60))
    else:
        walltime = "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), seconds)
    return getattr(getattr(dask_jobqueue, module), name)(
        name=f"fitsweep-{role}",
        job_name=f"fitsweep-{role}",
        cores=settings.cores,
        processes=settings.cores,
        memory=settings.memory,
        walltime=walltime,
        queue=settings.queue or profile.queue,
        job_extra_directives=[*dialect.directives, *settings.directives],
        **{dialect.account_keyword: profile.account},
    )


def _quoted(value: str) -> str:
    """Grid Engine takes a line that begins with #$ for a directive even inside quotes."""
    if "\n" in value or "\r" in value:
        raise InputError(f"{value!r} has a line break, so it cannot go into a job script. Write it on one line.")
    return shlex.quote(value)


def _call(
    command: Sequence[str], stdin: Any = subprocess.DEVNULL, folder: Path | None = None
) -> subprocess.CompletedProcess[str]:
    try:
        # In a session of its own, Ctrl-C cannot stop a submission between the job's creation and its number.
        return subprocess.run(
            command,
            stdin=stdin,
            cwd=folder,
            capture_output=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise InputError(f"there is no command {command[0]} here. Run this on the cluster's login node.") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise FitsweepError(f"{command[0]} failed: {error}.") from None
