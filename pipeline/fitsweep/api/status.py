"""How far an archive has got, and what its driver is doing."""

import datetime
from typing import Any

from fitsweep.archive.folders import Location, folder_at
from fitsweep.archive.lock import DriverRecord, State, last_driver
from fitsweep.archive.reader import Archive
from fitsweep.status import Status


def archive_status(location: Location) -> dict[str, Any]:
    """What `status --json` prints."""
    driver, archive = last_driver(folder_at(location)), Archive(location)
    failures = {
        status.label: count for status, count in archive.status_counts.most_common() if status > Status.CONVERGED
    }
    left = archive.plan.fits - archive.done
    rate = (driver.fits_per_second or None) if driver else None
    described = driver and _describe(driver)
    return {
        "complete": not left,
        "fits": {"planned": archive.plan.fits, "done": archive.done, "failed": sum(failures.values())},
        "failures": failures,
        "fits_per_second": rate,
        "seconds_left": left / rate if rate and described and described["alive"] else None,
        "driver": described,
    }


def _describe(driver: DriverRecord) -> dict[str, Any]:
    state, is_alive = driver.state, driver.is_alive
    if state == State.QUEUED:
        from fitsweep.cluster.systems import unfinished_jobs

        unfinished = unfinished_jobs(driver.system, driver.user)
        state = state if unfinished is None or driver.job in unfinished else "dead"
    return {
        "state": "dead" if driver.claims_archive and not is_alive else state,
        "alive": is_alive,
        "user": driver.user,
        "host": driver.host,
        "process": driver.process,
        "job": driver.job or None,
        "cores": driver.cores if is_alive else 0,
        "last_heard": datetime.datetime.fromtimestamp(driver.heard, datetime.UTC).isoformat(timespec="seconds"),
        "message": driver.message or None,
    }
