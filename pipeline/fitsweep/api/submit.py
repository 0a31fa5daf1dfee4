"""Queues a sweep's driver as a batch job."""

import logging
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fitsweep.api.compute import load_profile, logs_folder
from fitsweep.api.load import load_study
from fitsweep.api.notices import warn_before_running
from fitsweep.api.run import default_output
from fitsweep.archive.folders import Folder, folder_at, is_url
from fitsweep.archive.lock import Lock, State, last_driver
from fitsweep.archive.opening import inspect_output, prepare_archive
from fitsweep.cluster.fleet import worker_script
from fitsweep.cluster.profile import BatchProfile
from fitsweep.cluster.systems import Job, JobKind, unfinished_jobs
from fitsweep.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Submission:
    """`job` and the command that cancels it are empty after a dry run."""

    archive: str
    log: Path
    driver_script: str
    worker_script: str
    job: str
    cancel_command: str


def submit_sweep(
    config: str, cluster: str, output: str | None, overrides: Sequence[str], overwrite: bool, dry_run: bool
) -> Submission:
    """The archive is laid out here, so that a job which the system runs twice cannot overwrite it twice."""
    profile = load_profile(cluster)
    if not isinstance(profile, BatchProfile):
        message = "this profile has no batch system to queue a driver in. Use it with `fitsweep run --cluster`."
        raise InputError(message, place=cluster)
    archive = output or os.fspath(default_output(config))
    study = load_study(config, overrides, output=None if overwrite else archive)
    folder, logs = folder_at(archive), logs_folder(profile, archive)
    inspect_output(folder, study, overwrite)
    warn_before_running(study)

    driver = JobKind(profile, "driver", logs, needs_storage=is_url(archive))
    log_file = logs / "driver.log"
    options = [f"--output={archive}", f"--cluster={cluster}", *(f"--set={override}" for override in overrides)]
    script = driver.script(["-m", "fitsweep", study.command, *options, "--", config], log_file)
    for_workers = worker_script(profile, logs, "SCHEDULER_ADDRESS", "fitsweep-1", "CREDENTIALS_FILE")
    if dry_run:
        return Submission(archive, log_file, script, for_workers, "", "")
    _require_none_queued(folder)
    driver.require_acceptable(script)
    JobKind(profile, "worker", logs).require_acceptable(for_workers)
    with Lock(folder, State.SUBMITTING) as lock:
        job = driver.submit(script)
        try:
            prepare_archive(folder, lock, study, overwrite)
        except BaseException:
            driver.cancel([job])
            raise
        lock.note(system=job.system, job=job.number)
    if hold := (unfinished_jobs(job.system) or {}).get(job.number):
        log.warning(job.hold_notice("driver", hold))
    cancel_command = shlex.join(driver.cancel_command(job.system, [job.number]))
    return Submission(archive, log_file, script, for_workers, job.number, cancel_command)


def _require_none_queued(folder: Folder) -> None:
    last = last_driver(folder)
    if not last or last.state != State.QUEUED:
        return
    if (hold := (unfinished_jobs(last.system, last.user) or {}).get(last.job)) is not None:
        advice = Job(last.system, last.job).hold_notice("driver", hold) if hold else "Wait for it or cancel it."
        raise InputError(f"job {last.job} is already queued to fill this archive. {advice}", place=folder.name)
