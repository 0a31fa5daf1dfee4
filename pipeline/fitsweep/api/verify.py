"""Reads all of an archive, and says which of its files are damaged."""

import os
from contextlib import suppress

from fitsweep.archive.damage import DamagedArchive
from fitsweep.archive.folders import Folder, Location, folder_at
from fitsweep.archive.reader import CHANGED_MEANWHILE, Archive, readable_attributes
from fitsweep.archive.root import STAGING, copied_attributes, current_folder, root_attributes
from fitsweep.archive.verification import find_damage, record_damage
from fitsweep.errors import InputError
from fitsweep.findings.progress import DamagedFile, Verification


def verify_archive(location: Location) -> Verification:
    """What is not an archive at all is an InputError."""
    folder = folder_at(location)
    layout, current = _layout_id(folder), current_folder(folder)
    with suppress(DamagedArchive):
        readable_attributes(current, os.fspath(location))
    prefix = "" if current is folder else f"{STAGING}/"
    damaged = [DamagedFile(file=prefix + one.file, fault=one.fault) for one in find_damage(current)]
    if _layout_id(folder) != layout:
        raise InputError(CHANGED_MEANWHILE, place=os.fspath(location))
    if not damaged:
        # What no one file shows, such as a table that has gone altogether, shows on opening.
        _ = Archive(location, is_whole=True).tables
    damaged += [DamagedFile(file=one.file, fault=one.fault) for one in record_damage(folder)]
    return Verification(
        intact=not damaged,
        files=len(current.sizes()),
        checksums="checksums" in (root_attributes(current) or copied_attributes(current) or {}),
        damaged=tuple(damaged),
    )


def _layout_id(folder: Folder) -> tuple[str, str | None]:
    current = current_folder(folder)
    return current.name, (root_attributes(current) or {}).get("layout_id")
