"""Writes, submits, lists and cancels jobs."""

import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from fitsweep.archive.lock import user_name
from fitsweep.cluster.environment import added_import_path, variables_for_qsub
from fitsweep.cluster.headers import jobqueue_job
from fitsweep.cluster.profile import BatchProfile
from fitsweep.errors import FitsweepError, InputError

COMMAND_SECONDS = 120


class _Dialect(NamedTuple):
    """With the user's name added, `listing` prints a line for each job, which begins with its number.

    `held` finds the state in the line of a job that will not start by itself. `diagnosis` shows why, and `release`
    lets it start.
    """

    job_variable: str
    listing: tuple[str, ...]
    held: str
    diagnosis: str
    release: str


_DIALECTS = {
    "slurm": _Dialect(
        "SLURM_JOB_ID",
        ("squeue", "--all", "-h", "-o", "%i %r", "-u"),
        r"\S+\s+(JobH[eo]ld\w*|.*requeued.* held.*)",
        "scontrol{cluster} show job",
        "scontrol{cluster} release",
    ),
    "pbs": _Dialect("PBS_JOBID", ("qstat", "-u"), r".*\s(H)\s+\S+$", "qstat -f", "qrls"),
    "sge": _Dialect("JOB_ID", ("qstat", "-u"), r"(?:\S+\s+){4}(E\w+|h\w*q\w*)\b", "qstat -j", "qrls"),
    "lsf": _Dialect("LSB_JOBID", ("bjobs", "-w", "-u"), r"(?:\S+\s+){2}(PSUSP)\b", "bjobs -l", "bresume"),
}
_CLUSTER_IN_RECEIPT = re.compile(r"\d(?: on cluster |;)(\S+)")
_CLUSTER_IN_HEADER = re.compile(r"^#SBATCH.*\s(?:--clusters?[= ]|-M)\s*['\"]?([\w.,-]+)", re.MULTILINE)


class Job(NamedTuple):
    """`system` is the profile's. For a job that Slurm sent to a named cluster, it is slurm@NAME."""

    system: str
    number: str

    def hold_notice(self, role: str, state: str) -> str:
        name, options = _locate(self.system)
        dialect, cluster = _DIALECTS[name], "".join(f" {option}" for option in options)
        # Grid Engine's error state is not a hold, and has a command of its own.
        release = "qmod -cj" if state.startswith("E") else dialect.release.format(cluster=cluster)
        return (
            f"The {role} job {self.number} is held ({state}), so it will not start. "
            f"`{dialect.diagnosis.format(cluster=cluster)} {self.number}` says why, and `{release} {self.number}` "
            "releases it."
        )


def _locate(system: str) -> tuple[str, list[str]]:
    """The system's own name, and the options that send its commands to the right cluster."""
    name, _, cluster = system.partition("@")
    return name, [f"--clusters={cluster}"] if cluster else []


def enclosing_job() -> dict[str, str]:
    """The `system` and `job` that this process runs in, if any."""
    for system, dialect in _DIALECTS.items():
        if number := re.match(r"\d+", os.environ.get(dialect.job_variable, "")):
            return {"system": system, "job": number[0]}
    return {}


def unfinished_jobs(system: str, user: str = "") -> dict[str, str] | None:
    """Each job's number, with its state if it is held and "" if not. None if the system cannot be asked just now."""
    name, options = _locate(system)
    with suppress(FitsweepError, KeyError):
        command, *arguments = _DIALECTS[name].listing
        answer = _call([command, *options, *arguments, user or user_name()])
        if answer.returncode == 0 or "No unfinished job" in answer.stderr:
            jobs = {}
            for line in map(str.strip, answer.stdout.splitlines()):
                if number := re.match(r"\d+", line):
                    held = re.match(_DIALECTS[name].held, line)
                    jobs[number[0]] = held[1] if held else ""
            return jobs
    return None


class JobKind:
    """The jobs of a profile that hold the driver, or those that hold workers.

    With `needs_storage`, they write to an object store.
    """

    def __init__(self, profile: BatchProfile, role: str, logs: Path, needs_storage: bool = False) -> None:
        self._profile, self._role, self.logs = profile, role, logs
        self._job = jobqueue_job(profile, profile.driver if role == "driver" else profile.workers, role)
        self._variables = variables_for_qsub(needs_storage) if self._job.submit_command == "qsub" else None

    def script(self, arguments: Sequence[str], output: Path | None = None) -> str:
        """It runs Python with these arguments in the present folder. Only the profile's `setup` is shell code."""
        lines = [
            *([f"exec >>{_quoted(str(output))} 2>&1"] if output else []),
            f"cd {_quoted(os.getcwd())} || exit",
            *self._profile.setup,
            *(self._import_path_lines() if self._role == "worker" else []),
            f"exec {' '.join(map(_quoted, (self._profile.python or sys.executable, '-P', *arguments)))}",
        ]
        return "\n".join(["#!/bin/bash", self._job.job_header, "", *lines, ""])

    def submit(self, script: str) -> Job:
        """The system puts the job's own output into the folder of logs."""
        # Ctrl-C must not come between a job's creation and its number, or nobody could cancel it.
        submitted = []
        try:
            with _interrupts_deferred():
                submitted.append(self._submit(script))
            return submitted[0]
        except KeyboardInterrupt:
            self.cancel(submitted)
            raise

    def require_acceptable(self, script: str) -> None:
        """Only Slurm can say whether it would take a job without taking it."""
        if self._profile.system == "slurm":
            self._offer(script, "--test-only")

    def cancel(self, jobs: Collection[Job]) -> None:
        for system in {job.system for job in jobs}:
            with suppress(FitsweepError):
                _call(self.cancel_command(system, [job.number for job in jobs if job.system == system]))

    def cancel_command(self, system: str, numbers: Sequence[str]) -> list[str]:
        return [*shlex.split(self._job.cancel_command), *_locate(system)[1], *numbers]

    def _import_path_lines(self) -> list[str]:
        path = os.pathsep.join(added_import_path(for_this_python=not self._profile.python))
        return [f'export PYTHONPATH={_quoted(path)}"${{PYTHONPATH:+:$PYTHONPATH}}"'] if path else []

    def _submit(self, script: str) -> Job:
        answer, system = self._offer(script), self._profile.system
        receipt = answer.strip().rpartition("\n")[2]
        if (number := re.search(self._job.job_id_regexp, receipt)) is None:
            raise FitsweepError(f"{self._job.submit_command} gave no number for the {self._role} job: {answer}")
        clusters = _CLUSTER_IN_RECEIPT.findall(receipt) or _CLUSTER_IN_HEADER.findall(self._job.job_header)
        return Job(f"{system}@{clusters[-1]}" if system == "slurm" and clusters else system, number["job_id"])

    def _offer(self, script: str, *options: str) -> str:
        make_folder(self.logs)
        command = [*shlex.split(self._job.submit_command), *options]
        with tempfile.NamedTemporaryFile("w+", suffix=".sh", encoding="utf-8", errors="surrogateescape") as file:
            file.write(script)
            file.seek(0)
            # bsub reads directives only from its input.
            arguments = [] if self._profile.system == "lsf" else [file.name]
            answer = _call([*command, *arguments], file, self.logs, self._variables)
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


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """KeyboardInterrupt is raised only at the end of the block. Other threads than the main one never get it."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in signal.valid_signals() if is_main and signal.getsignal(n) is signal.default_int_handler]
    received: list[int] = []
    try:
        for number in numbers:
            signal.signal(number, lambda number, _: received.append(number))
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)
        if received:
            raise KeyboardInterrupt


def _quoted(value: str) -> str:
    """Grid Engine takes a line that begins with #$ for a directive even inside quotes."""
    if "\n" in value or "\r" in value:
        raise InputError(f"{value!r} has a line break, so it cannot go into a job script. Write it on one line.")
    return shlex.quote(value)


def _call(
    command: Sequence[str],
    stdin: Any = subprocess.DEVNULL,
    folder: Path | None = None,
    variables: Mapping[str, str] | None = None,
) -> subprocess.CompletedProcess[str]:
    try:
        # In a session of its own, the command is spared the terminal's Ctrl-C.
        return subprocess.run(
            command,
            stdin=stdin,
            cwd=folder,
            env=variables,
            capture_output=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise InputError(f"there is no command {command[0]} here. Run this on the cluster's login node.") from None
    except (OSError, subprocess.TimeoutExpired) as error:
        raise FitsweepError(f"{command[0]} failed: {error}.") from None
