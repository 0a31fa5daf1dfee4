"""Keeps an archive to one driver at a time, and tells others about that driver.

The driver rewrites a small record every few seconds. On its own machine its process shows whether it lives; from
elsewhere, whether the record still changes. Before each write it checks that the record is still its own, so a driver
that was taken for dead while it was suspended does no harm.
"""

import dataclasses
import getpass
import logging
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

import psutil

from fitsweep.archive.folders import METADATA, Folder
from fitsweep.archive.root import RECORD, mark, read_metadata, write_group
from fitsweep.errors import FitsweepError, InputError

log = logging.getLogger(__name__)

BEAT_SECONDS = 2.0
LEASE_SECONDS = 30.0


class State(StrEnum):
    SUBMITTING = "submitting"
    QUEUED = "queued"
    RUNNING = "running"
    FINISHED = "finished"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


@dataclass(frozen=True)
class DriverRecord:
    """Times are seconds since 1970. `job` and `system` name the batch job, if there is one."""

    token: str = ""
    state: str = State.FINISHED
    user: str = ""
    host: str = ""
    process: int = 0
    process_table: str = ""
    process_age: float = 0.0
    heard: float = 0.0
    job: str = ""
    system: str = ""
    cores: int = 0
    fits_per_second: float = 0.0
    message: str = ""

    @property
    def claims_archive(self) -> bool:
        return self.state in (State.SUBMITTING, State.RUNNING)

    @property
    def is_local(self) -> bool:
        return self.process_table == _process_table()

    @property
    def is_alive(self) -> bool:
        if not self.claims_archive:
            return False
        if not self.is_local:
            return time.time() - self.heard < LEASE_SECONDS
        try:
            process = psutil.Process(self.process)
            return process.status() != psutil.STATUS_ZOMBIE and abs(_age(process) - self.process_age) < 2
        except psutil.Error:
            return False

    def __str__(self) -> str:
        return f"process {self.process} of {self.user} on {self.host}" + (f", job {self.job}" if self.job else "")


def _process_table() -> str:
    """Containers may share a host name without sharing their processes."""
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _age(process: psutil.Process) -> float:
    """When it began, after the boot, which tells it from a later process with the same number."""
    return float(process.create_time() - psutil.boot_time())


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):
        return str(os.getuid()) if hasattr(os, "getuid") else "unknown"


def last_driver(folder: Folder) -> DriverRecord | None:
    attributes = read_metadata(folder, RECORD).get("attributes", {})
    known = {
        field.name: attributes[field.name]
        for field in dataclasses.fields(DriverRecord)
        if isinstance(attributes.get(field.name), str if isinstance(field.default, str) else int | float)
    }
    return DriverRecord(**known) if known else None


class Lock:
    """Entering it marks a vacant folder as an archive."""

    def __init__(self, folder: Folder, state: State = State.RUNNING) -> None:
        self._folder, self._released = folder, threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._notes: dict[str, Any] = {}
        self._was_there = folder.exists()
        self._record = DriverRecord(
            token=uuid.uuid4().hex,
            state=state,
            user=user_name(),
            host=socket.gethostname(),
            process=os.getpid(),
            process_table=_process_table(),
            process_age=_age(psutil.Process()),
        )

    def __enter__(self) -> Self:
        while not self._take_over(self._outlive_holder()):
            pass
        self._heart.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: object) -> None:
        self._released.set()
        self._heart.join()
        if error is None:
            self.note(state=State.QUEUED if self._record.state == State.SUBMITTING else State.FINISHED)
        else:
            self.note(state=State.FAILED if isinstance(error, Exception) else State.INTERRUPTED, message=str(error))
        with suppress(FitsweepError, *self._folder.errors):
            self.require_held()
            self._sign_off()

    def note(self, **facts: Any) -> None:
        """Fields of the record, which others see after the next beat."""
        self._notes = self._notes | facts

    def require_held(self) -> None:
        holder = last_driver(self._folder)
        if holder is None:
            raise FitsweepError(f"{self._folder.name} was moved or deleted during the run. Run the command again.")
        if holder.token != self._record.token:
            raise FitsweepError(f"Another driver ({holder}) has taken over {self._folder.name}, so this one stops.")

    def _sign_off(self) -> None:
        """A run that never began leaves nothing behind."""
        if self._folder.children() == [RECORD, METADATA]:
            self._folder.delete(RECORD)
            self._folder.delete(METADATA if self._was_there else "")
            return
        try:
            self._write()
        except self._folder.errors:  # as on a full disk
            self._folder.delete(RECORD)

    def _outlive_holder(self) -> DriverRecord | None:
        """The last record, once its writer is known to be gone."""
        while (holder := last_driver(self._folder)) and holder.claims_archive:
            if not (holder.is_alive if holder.is_local else self._changes(holder)):
                break
            if holder.state == State.SUBMITTING:
                time.sleep(0.2)
            elif (now := last_driver(self._folder)) and now.claims_archive:
                message = f"another driver is at work here ({now}). Wait for it or stop it, or choose another output."
                raise InputError(message, place=self._folder.name)
        return holder

    def _changes(self, holder: DriverRecord) -> bool:
        """Clocks may disagree, so even an old record is watched for a few beats."""
        left = min(max(holder.heard + LEASE_SECONDS - time.time(), 3 * BEAT_SECONDS), LEASE_SECONDS)
        log.info(f"Watching for up to {left:.0f} s whether the last driver ({holder}) is alive.")
        deadline = time.monotonic() + left
        while time.monotonic() < deadline:
            time.sleep(BEAT_SECONDS / 4)
            if last_driver(self._folder) != holder:
                return True
        return False

    def _take_over(self, gone: DriverRecord | None) -> bool:
        with self._folder.writing(), self._folder.contested():
            if last_driver(self._folder) != gone:
                return False
            if self._folder.is_vacant():
                mark(self._folder)
            self._write()
        holder = last_driver(self._folder)
        return holder is not None and holder.token == self._record.token

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            # The driver meets the same fault at its own next write, and reports it.
            with suppress(FitsweepError, *self._folder.errors):
                self.require_held()
                self._write()

    def _write(self) -> None:
        record = dataclasses.replace(self._record, heard=time.time(), **self._notes)
        write_group(self._folder, dataclasses.asdict(record), RECORD)
