"""How far an archive has got, and what its driver is doing."""

import datetime

from fitsweep.archive.folders import Location, folder_at
from fitsweep.archive.lock import DriverRecord, State, last_driver
from fitsweep.archive.reader import Archive
from fitsweep.findings.progress import ArchiveStatus, Driver
from fitsweep.results.progress import progress_of


def archive_status(location: Location) -> ArchiveStatus:
    record, progress = last_driver(folder_at(location)), progress_of(Archive(location))
    driver = _describe(record) if record else None
    rate = record.fits_per_second if record else 0.0
    fits_left = progress.fits.planned - progress.fits.done
    return ArchiveStatus(
        **progress.given_fields(),
        fits_per_second=rate or None,
        seconds_left=fits_left / rate if rate and driver and driver.alive else None,
        driver=driver,
    )


def _describe(record: DriverRecord) -> Driver:
    is_alive = record.is_alive
    is_dead = (record.claims_archive and not is_alive) or (record.state == State.QUEUED and _has_left_queue(record))
    return Driver(
        state="dead" if is_dead else str(record.state),
        alive=is_alive,
        user=record.user,
        host=record.host,
        process=record.process,
        job=record.job or None,
        cores=record.cores if is_alive else 0,
        last_heard=datetime.datetime.fromtimestamp(record.heard, datetime.UTC).isoformat(timespec="seconds"),
        message=record.message or None,
    )


def _has_left_queue(record: DriverRecord) -> bool:
    from fitsweep.cluster.systems import unfinished_jobs

    unfinished = unfinished_jobs(record.system, record.user)
    return unfinished is not None and record.job not in unfinished
