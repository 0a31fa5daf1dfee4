"""The text of `fitsweep status`."""

from collections.abc import Mapping
from typing import Any

from fitsweep.report.formats import duration, printable
from fitsweep.status import Status
from fitsweep.text import count_of


def status_text(path: str, record: Mapping[str, Any]) -> str:
    fits, rate, driver = record["fits"], record["fits_per_second"], record["driver"]
    percent = 100 * fits["done"] // fits["planned"]
    lines = [("Archive", path), ("Progress", f"{fits['done']:,} of {count_of(fits['planned'], 'fit')} ({percent}%)")]
    lines.append(("Failed", f"{fits['failed']:,}"))
    for label, count in record["failures"].items():
        lines.append(("", f"{count:,} {label}: {Status[label.upper()].advice}"))
    if rate:
        pace = f"{rate:,.0f} fits/s" if rate >= 10 else f"{rate:.2g} fits/s"
        left = record["seconds_left"]
        lines.append(("Rate", f"{pace} in the last run" if left is None else f"{pace}, about {duration(left)} left"))
    lines.append(("Driver", _driver_text(driver) if driver else "none is running"))
    if not record["complete"] and not (driver and (driver["alive"] or driver["state"] == "queued")):
        lines.append(("Next", "run or submit the same config again, which computes only the missing fits"))
    return printable("\n".join(f"{title:10}{text}" for title, text in lines))


def _driver_text(driver: Mapping[str, Any]) -> str:
    job, heard = f"job {driver['job']}, " if driver["job"] else "", driver["last_heard"]
    who = f"{job}process {driver['process']} of {driver['user']} on {driver['host']}"
    if driver["alive"]:
        return f"alive, with {count_of(driver['cores'], 'worker')} ({who})"
    if driver["state"] == "queued":
        return f"queued as job {driver['job']} since {heard}"
    if driver["state"] == "dead":
        return f"dead: it ended without a word ({job}last heard at {heard})"
    reason = f": {driver['message']}" if driver["message"] else ""
    ended = "was interrupted" if driver["state"] == "interrupted" else driver["state"]
    return f"none is running; the last one {ended} at {heard}{reason}"
