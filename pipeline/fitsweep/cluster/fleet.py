"""Keeps a profile's number of worker jobs in the queue for as long as a run lasts."""

import json
import logging
import os
import socket
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from fitsweep.cluster.profile import BatchProfile
from fitsweep.cluster.systems import Job, JobKind, make_folder, unfinished_jobs
from fitsweep.errors import FitsweepError, InputError
from fitsweep.execution.local_cluster import WorkerSource, local_scheduler
from fitsweep.text import count_of

if TYPE_CHECKING:
    from distributed import Client, Security

log = logging.getLogger(__name__)

# The batch system is asked only while some job has no workers: soon after that begins, and then ever more seldom.
SOONEST_ENQUIRY_SECONDS, LATEST_ENQUIRY_SECONDS = 1.0, 60.0
MOST_UNCONNECTED_JOBS = 3
# Time to release a job by hand, or for a site that holds every job for a moment.
LONGEST_HOLD_SECONDS = 300.0


def worker_script(profile: BatchProfile, logs: Path, address: str, name: str, credentials: str) -> str:
    arguments = ["-m", "fitsweep.cluster.worker_job", address, "--name", name, "--cores", str(profile.workers.cores)]
    if profile.interface:
        arguments += ["--interface", profile.interface]
    if profile.tls:
        arguments += ["--credentials", credentials]
    return JobKind(profile, "worker", logs).script(arguments)


class Fleet(WorkerSource):
    def __init__(self, stack: ExitStack, profile: BatchProfile, logs: Path) -> None:
        self._stack = stack
        self._profile = profile
        self.patience = profile.patience
        self._kind = JobKind(profile, "worker", logs)
        # Each job, by the name that its workers' names begin with.
        self._jobs: dict[str, Job] = {}
        self._held_since: dict[str, float] = {}
        self._have_worked: set[str] = set()
        self._submitted = 0
        # Jobs in a row that ended without connecting, and that were rejected.
        self._unconnected = self._rejections = 0
        self._closing = threading.Event()
        self._address = self._credentials = ""
        self._failure: FitsweepError | None = None

    def _connect(self) -> "Client":
        from distributed import Security

        profile = self._profile
        security = Security.temporary() if profile.tls else None
        network = {"interface": profile.interface, "host": None} if profile.interface else {}
        try:
            scheduler = local_scheduler(security, **network or {"host": profile.host or socket.gethostname()})
            client = self._stack.enter_context(scheduler)
        except (OSError, ValueError, RuntimeError) as error:
            reason = str(error.__cause__ or error).rstrip(".")
            raise InputError(f"the driver cannot listen: {reason}. Set host or interface in the profile.") from None
        self._address = client.scheduler.address
        self._credentials = self._share(security) if security else ""
        self._stack.callback(lambda: self._kind.cancel(self._jobs.values()))
        self._submit()
        monitor = threading.Thread(target=self._monitor_jobs, args=(client,), daemon=True)
        monitor.start()
        self._stack.callback(monitor.join)
        self._stack.callback(self._closing.set)
        size = f"{count_of(profile.workers.jobs, 'worker job')} of {count_of(profile.workers.cores, 'core')}"
        log.info(f"Queueing {size} for {self._address}. Their logs go to {self._kind.logs}.")
        return client

    def raise_if_none_can_come(self) -> None:
        if self._failure:
            raise self._failure
        held_since = list(self._held_since.values())
        are_all_held = held_since and len(held_since) >= len(self._jobs)
        if are_all_held and time.monotonic() - max(held_since) > LONGEST_HOLD_SECONDS:
            raise FitsweepError(
                f"Every worker job has been held for {LONGEST_HOLD_SECONDS / 60:g} minutes. "
                "Check directives, account and logs in the profile."
            )

    def _share(self, security: "Security") -> str:
        """In a file that only the user can read, since others can often read a job's script."""
        make_folder(self._kind.logs)
        try:
            descriptor, path = tempfile.mkstemp(prefix=".credentials-", dir=self._kind.logs)
            self._stack.callback(Path(path).unlink, missing_ok=True)
            with os.fdopen(descriptor, "w") as file:
                names = ("tls_ca_file", "tls_worker_cert", "tls_worker_key")
                json.dump({name: getattr(security, name) for name in names}, file)
        except OSError as error:
            raise FitsweepError(f"Cannot write to {self._kind.logs}: {error.strerror}.") from None
        return path

    def _submit(self) -> None:
        self._submitted += 1
        name = f"fitsweep-{self._submitted}"
        script = worker_script(self._profile, self._kind.logs, self._address, name, self._credentials)
        self._jobs[name] = self._kind.submit(script)

    def _monitor_jobs(self, client: "Client") -> None:
        self._top_up()
        changed = enquired = time.monotonic()
        working: set[str] = set()
        while not self._closing.wait(SOONEST_ENQUIRY_SECONDS / 4):
            before, now = working, time.monotonic()
            with suppress(RuntimeError):  # the scheduler's thread changed the names meanwhile
                working = {str(name).partition("/")[0] for name in list(client.cluster.scheduler.aliases)}
            if working != before:
                changed = now
                self._held_since = {name: since for name, since in self._held_since.items() if name not in working}
            if (working - self._have_worked) & self._jobs.keys():
                self._have_worked |= working
                self._unconnected = 0
                self._failure = None
            pause = min(max((now - changed) / 4, SOONEST_ENQUIRY_SECONDS), LATEST_ENQUIRY_SECONDS)
            if len(working & self._jobs.keys()) < self._profile.workers.jobs and now - enquired > pause:
                self._enquire(self._jobs.keys() - working)
                self._top_up()
                enquired = time.monotonic()

    def _enquire(self, names: set[str]) -> None:
        listings = {system: unfinished_jobs(system) for system in {self._jobs[name].system for name in names}}
        for name in sorted(names):
            job = self._jobs[name]
            if (unfinished := listings[job.system]) is None:
                continue
            if not (hold := unfinished.get(job.number)):
                self._held_since.pop(name, None)
            elif name not in self._held_since:
                self._held_since[name] = time.monotonic()
                log.warning(job.hold_notice("worker", hold))
            if job.number not in unfinished:
                self._forget(name)

    def _forget(self, name: str) -> None:
        job = self._jobs.pop(name)
        if name in self._have_worked:
            log.info(f"Worker job {job.number} has ended.")
        else:
            self._unconnected += 1
            log.info(f"Worker job {job.number} has ended without connecting.")

    def _top_up(self) -> None:
        if self._unconnected >= MOST_UNCONNECTED_JOBS and not self._jobs:
            self._failure = FitsweepError(
                f"{self._unconnected} worker jobs in a row ended without connecting to {self._address}. See their "
                f"logs in {self._kind.logs}, and check setup, python and interface in the profile."
            )
        try:
            while len(self._jobs) < self._profile.workers.jobs and not self._closing.is_set():
                if self._unconnected >= MOST_UNCONNECTED_JOBS and not self._have_worked & self._jobs.keys():
                    break
                self._submit()
                self._rejections = 0
        except FitsweepError as error:
            self._rejections += 1
            if self._rejections == 1:
                log.warning(f"Going on with {count_of(len(self._jobs), 'worker job')}. {error}")
            if self._rejections >= MOST_UNCONNECTED_JOBS and not self._jobs:
                self._failure = error
