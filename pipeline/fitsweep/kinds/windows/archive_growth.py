"""The archive of a tracked series grows with its data. Rows may be added, but what was fitted may not change."""

import numpy as np

from fitsweep.archive.analyses import ANALYSIS_SECTIONS
from fitsweep.archive.changes import stored_form
from fitsweep.archive.differences import config_differences, data_differences
from fitsweep.archive.reader import Archive
from fitsweep.errors import InputError, listing
from fitsweep.kinds.windows.study import TrackStudy


def changed_sections(archive: Archive, study: TrackStudy) -> set[str]:
    """The sections of the config that differ, and `data` if new rows fill a window. Any other change is refused."""
    differences = list(config_differences(stored_form(archive.settings), stored_form(study.config)))
    conflicts = [str(difference) for difference in differences if difference.key[0] not in ANALYSIS_SECTIONS]
    beginnings = {
        role: table.take(np.arange(min(len(table), len(archive.tables.get(role, table)))))
        for role, table in study.tables.items()
    }
    conflicts += data_differences(archive.tables, beginnings)
    if not conflicts:
        conflicts = [f"new rows fall in window {late}, which is already fitted" for late in _refilled(archive, study)]
    if conflicts:
        message = f"this holds a different series: {listing(conflicts, 5)}. Choose another output, or --overwrite."
        raise InputError(message, place=archive.path)
    sections = {difference.key[0] for difference in differences}
    if archive.plan != study.plan:
        sections.add("data")
    return sections


def _refilled(archive: Archive, study: TrackStudy) -> list[int]:
    """The windows, up to the archive's last, that have gained values."""
    earlier = TrackStudy(study.config, archive.tables)
    return [
        window
        for window in study.windows
        if window <= earlier.windows[-1] and earlier.values_in(window) != study.values_in(window)
    ]
