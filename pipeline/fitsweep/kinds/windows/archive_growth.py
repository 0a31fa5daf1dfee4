"""The archive of a tracked series, which grows with its data. Rows may be added, but what was fitted may not change."""

from typing import TYPE_CHECKING

import numpy as np

from fitsweep.archive.analyses import ANALYSIS_SECTIONS
from fitsweep.archive.changes import stored_form
from fitsweep.archive.differences import config_differences, data_differences
from fitsweep.archive.extension import extend, settle
from fitsweep.archive.folders import Folder
from fitsweep.archive.lock import Lock
from fitsweep.archive.opening import earlier_archive, prepare_archive
from fitsweep.archive.reader import Archive
from fitsweep.config.schema import Config
from fitsweep.errors import InputError, listing

if TYPE_CHECKING:
    from fitsweep.kinds.windows.study import TrackStudy


def check_series(folder: Folder, study: "TrackStudy", overwrite: bool) -> Archive | None:
    """The earlier archive that this study continues, if there is one."""
    archive = earlier_archive(folder, overwrite)
    if archive is None:
        return None
    differences = config_differences(stored_form(Config.parse(archive.config)), stored_form(study.config))
    conflicts = [str(difference) for difference in differences if difference.key[0] not in ANALYSIS_SECTIONS]
    beginnings = {
        role: table.take(np.arange(min(len(table), len(archive.tables.get(role, table)))))
        for role, table in study.tables.items()
    }
    conflicts += data_differences(archive.tables, beginnings)
    if not conflicts:
        earlier = type(study)(study.config, archive.tables)
        late = [
            window
            for window in study.windows
            if window <= earlier.windows[-1] and earlier.values_in(window) != study.values_in(window)
        ]
        conflicts += [f"new rows fall in window {window}, which is already fitted" for window in late]
    if conflicts:
        message = f"this holds a different series: {listing(conflicts, 5)}. Choose another output, or --overwrite."
        raise InputError(message, place=archive.path)
    return archive


def archive_for_series(folder: Folder, lock: Lock, study: "TrackStudy", overwrite: bool) -> Archive:
    with folder.writing():
        settle(folder)
        archive = check_series(folder, study, overwrite)
        if archive is None:
            return prepare_archive(folder, lock, study, overwrite)
        if archive.plan != study.plan or archive.config != stored_form(study.config):
            extend(archive, lock, study.plan, stored_form(study.config), study.tables)
    return Archive(folder.name)
