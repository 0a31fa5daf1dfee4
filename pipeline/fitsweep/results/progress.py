"""Counts an archive's fits."""

from fitsweep.archive.reader import Archive
from fitsweep.findings.progress import FitCounts, Progress
from fitsweep.status import Status


def progress_of(archive: Archive) -> Progress:
    counts = archive.status_counts.most_common()
    failures = {status.label: count for status, count in counts if status > Status.CONVERGED}
    fits = FitCounts(planned=archive.plan.fits, done=archive.done, failed=sum(failures.values()))
    return Progress(complete=fits.done == fits.planned, fits=fits, failures=failures)
