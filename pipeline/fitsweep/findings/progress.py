"""How large a sweep is, and how far it has got."""

from typing import Any

from fitsweep.findings.base import Finding, MaybeNumber
from fitsweep.status import Status
from fitsweep.study.late_start import LateStart
from fitsweep.study.plan import Label


class FitCounts(Finding):
    planned: int
    done: int
    failed: int


class Progress(Finding):
    complete: bool
    fits: FitCounts
    failures: dict[str, int]  # by status, the commonest first

    @property
    def all_failed(self) -> bool:
        return self.fits.failed == self.fits.done


class Driver(Finding):
    """The process that writes to an archive, or last did."""

    state: str
    alive: bool
    user: str
    host: str
    process: int
    job: str | None
    cores: int
    last_heard: str
    message: str | None


class ArchiveStatus(Progress):
    """What `status --json` prints."""

    fits_per_second: MaybeNumber
    seconds_left: MaybeNumber
    driver: Driver | None


class DamagedFile(Finding):
    file: str  # within the archive
    fault: str


class Verification(Finding):
    """What `verify --json` prints. Without `checksums`, a change that still decodes is not found in every file."""

    intact: bool
    files: int
    checksums: bool
    damaged: tuple[DamagedFile, ...]


class AxisSize(Finding):
    size: int
    first_labels: tuple[Label, ...]


class SweepSize(Finding):
    """What `check` expects of a sweep, from a few trial fits. `messages` are exceptions of a Python model."""

    axes: dict[str, AxisSize]
    fits: int
    core_seconds: float
    cores: int
    archive_bytes: int
    trials: dict[Status, int]  # the commonest first
    messages: tuple[str, ...]
    late_start: LateStart | None

    def json_content(self) -> Any:
        return {
            **super().json_content(),
            "trials": {status.label: count for status, count in self.trials.items()},
            "late_start": self.late_start._asdict() if self.late_start else None,
        }
