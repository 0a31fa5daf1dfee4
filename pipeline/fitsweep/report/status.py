"""What `fitsweep check`, `status` and `verify` say of a sweep's size, progress and files."""

from collections.abc import Iterator

from fitsweep.findings.progress import ArchiveStatus, Driver, SweepSize, Verification
from fitsweep.report.blocks import Block, table
from fitsweep.report.formats import duration, number, printable
from fitsweep.status import Status
from fitsweep.study.late_start import LateStart
from fitsweep.text import count_of

MOST_MESSAGES = 3


def size_blocks(size: SweepSize) -> Iterator[Block]:
    rows = []
    for name, axis in size.axes.items():
        more = ", ..." if axis.size > len(axis.first_labels) else ""
        rows.append([name, axis.size, ", ".join(map(number, axis.first_labels)) + more])
    yield table(["axis", "size", "values"], rows)
    yield (
        f"{count_of(size.fits, 'fit')}: about {duration(size.core_seconds / size.cores)} on "
        f"{count_of(size.cores, 'core')} ({duration(size.core_seconds)} on one), and an archive of at most about "
        f"{0.1 + size.archive_bytes / 1e6:,.1f} MB."
    )
    if Status.CONVERGED not in size.trials:
        status = next(iter(size.trials))
        yield f"No trial fit converged. The commonest reason is {status.label}: {status.advice}."
    for message in size.messages[:MOST_MESSAGES]:
        yield f"A trial fit ended in {message}"
    if size.late_start:
        yield late_start_text(size.late_start)


def late_start_text(late: LateStart) -> str:
    whose = f" of the experiment {late.experiment!r}" if late.experiment else ""
    return (
        f"The model is integrated from {late.independent} 0, but the measurements{whose} begin at {late.first:.15g}, "
        f"and span at most {number(late.span)}. If the initial values belong to the first measurement, set "
        "model.start to `first`. If they do belong to 0, set model.start to 0."
    )


def status_text(path: str, status: ArchiveStatus) -> str:
    fits, rate, driver = status.fits, status.fits_per_second, status.driver
    lines = [
        ("Archive", path),
        ("Progress", f"{fits.done:,} of {count_of(fits.planned, 'fit')} ({100 * fits.done // fits.planned}%)"),
        ("Failed", f"{fits.failed:,}"),
    ]
    for label, count in status.failures.items():
        lines.append(("", f"{count:,} {label}: {Status[label.upper()].advice}"))
    if rate:
        pace, left = f"{rate:,.0f} fits/s" if rate >= 10 else f"{rate:.2g} fits/s", status.seconds_left
        lines.append(("Rate", f"{pace} in the last run" if left is None else f"{pace}, about {duration(left)} left"))
    lines.append(("Driver", _driver_text(driver) if driver else "none is running"))
    if not status.complete and not (driver and (driver.alive or driver.state == "queued")):
        lines.append(("Next", "run or submit the same config again, which computes only the missing fits"))
    return printable("\n".join(f"{title:10}{text}" for title, text in lines))


def verification_text(path: str, verification: Verification) -> str:
    files, damaged = count_of(verification.files, "file"), verification.damaged
    if verification.intact:
        lines = [f"{path} is intact: its {files} were read."]
    else:
        lines = [f"{path} has {count_of(len(damaged), 'damaged file')}:"]
        lines += [f"  {one.fault:10}{one.file}" for one in damaged]
        lines.append("Run its sweep again, which repairs what it can and says what it did.")
    if not verification.checksums:
        lines.append("Only its fits have checksums, so a change elsewhere that still decodes would not be seen.")
    return printable("\n".join(lines))


def _driver_text(driver: Driver) -> str:
    job, heard = f"job {driver.job}, " if driver.job else "", driver.last_heard
    if driver.alive:
        who = f"{job}process {driver.process} of {driver.user} on {driver.host}"
        return f"alive, with {count_of(driver.cores, 'worker')} ({who})"
    if driver.state == "queued":
        return f"queued as job {driver.job} since {heard}"
    if driver.state == "dead":
        return f"dead: it ended without a word ({job}last heard at {heard})"
    reason = f": {driver.message}" if driver.message else ""
    ended = "was interrupted" if driver.state == "interrupted" else driver.state
    return f"none is running; the last one {ended} at {heard}{reason}"
