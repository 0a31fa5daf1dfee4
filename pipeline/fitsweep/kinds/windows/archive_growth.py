"""The archive of a tracked series grows with its data. Rows may be added, but what was fitted may not change."""

import numpy as np

from fitsweep.archive.analyses import ANALYSIS_SECTIONS
from fitsweep.archive.changes import settings_differences
from fitsweep.archive.differences import data_differences
from fitsweep.archive.reader import Archive
from fitsweep.errors import InputError, listing
from fitsweep.kinds.windows.study import TrackStudy


def changed_sections(archive: Archive, study: TrackStudy) -> set[str]:
    """The sections of the config that differ, and `data` if new rows fill a window. Any other change is refused."""
    differences = settings_differences(archive, study.config)
    conflicts = [str(difference) for difference in differences if difference.key[0] not in ANALYSIS_SECTIONS]
    beginnings = {
        role: table.take(np.arange(min(len(table), len(archive.tables.get(role, table)))))
        for role, table in study.tables.items()
    }
    conflicts += data_differences(archive.tables, beginnings)
    if not conflicts:
        conflicts = _late_rows(TrackStudy(study.config, archive.tables), study)
    if conflicts:
        message = f"this holds a different series: {listing(conflicts, 5)}. Choose another output, or --overwrite."
        raise InputError(message, place=archive.path)
    sections = {difference.key[0] for difference in differences}
    if archive.plan != study.plan:
        sections.add("data")
    return sections


def _late_rows(earlier: TrackStudy, study: TrackStudy) -> list[str]:
    """What new rows would change in the windows that the archive has."""
    if earlier.origin != study.origin:
        return [f"new rows move the beginning of the windows from {earlier.origin:.15g} to {study.origin:.15g}"]
    return [
        f"new rows fall in window {window}, which is already fitted"
        for window in study.windows
        if window <= earlier.windows[-1] and earlier.values_in(window) != study.values_in(window)
    ]
