"""Makes the archive that a run writes to, or takes up the one that an earlier run left."""

import logging
from contextlib import suppress
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from fitsweep.archive.analyses import ANALYSIS_SECTIONS, drop_analysis
from fitsweep.archive.changes import stored_form
from fitsweep.archive.damage import DamagedArchive, damaged_metadata
from fitsweep.archive.extension import extend, settle
from fitsweep.archive.folders import Folder, is_unfinished
from fitsweep.archive.layout import lay_out
from fitsweep.archive.lock import Lock
from fitsweep.archive.migration import stored_settings
from fitsweep.archive.reader import Archive, require_known_format
from fitsweep.archive.repair import BEYOND_REPAIR, repair, surviving_attributes
from fitsweep.archive.root import (
    ANALYSES,
    RECORD,
    STAGED,
    STAGING,
    current_folder,
    delete_contents,
    has_lost_root,
    mark,
    root_attributes,
)
from fitsweep.archive.tables import replace_table
from fitsweep.archive.verification import record_damage
from fitsweep.errors import InputError
from fitsweep.version import __version__

if TYPE_CHECKING:
    from fitsweep.config.schema import Config
    from fitsweep.study.base import Study

log = logging.getLogger(__name__)


def inspect_output(folder: Folder, study: "Study", overwrite: bool) -> Archive | None:
    """Refuses a place that the study may not write to. Returns the archive there if it can be used as it stands."""
    archive = earlier_archive(folder, overwrite)
    if archive is None or _changed_sections(archive, study) or archive.damage or record_damage(folder):
        return None
    return archive if archive.folder.name == folder.name else None


def prepare_archive(folder: Folder, lock: Lock, study: "Study", overwrite: bool) -> Archive:
    """A whole archive with a place for each of the study's fits, and every stored fit in its place."""
    config = stored_form(study.config)
    with folder.writing():
        is_continued = _holds_sweep(folder, overwrite)
        if is_continued:
            repair(current_folder(folder), study.tables)
        elif overwrite:
            mark(folder)
        settle(folder)
        _delete_leftovers(folder)
        if not is_continued:
            delete_contents(folder)
            lay_out(folder, study.plan, config, study.tables)
            return Archive(folder.name, is_whole=True)
        archive = Archive(folder.name, is_whole=True)
        if (version := archive.attributes["versions"]["fitsweep"]) != __version__:
            log.warning(f"fitsweep {version} began {folder.name}, and this is {__version__}. Their fits may differ.")
        changed = _changed_sections(archive, study)
        if changed - ANALYSIS_SECTIONS.keys():
            if "sweep" in changed and study.plan.fits > archive.plan.fits:
                log.info(f"Extending {folder.name} from {archive.plan.fits:,} to {study.plan.fits:,} fits.")
            extend(archive, lock, study.plan, config, study.tables)
        elif changed:
            # These change no fit, so they can be added after a sweep has run.
            drop_analysis(folder, "design")
            replace_table(
                folder, {**archive.attributes, "config": config}, "candidates", study.tables.get("candidates")
            )
    return Archive(folder.name, is_whole=True)


def _delete_leftovers(folder: Folder) -> None:
    """Of interrupted writes and deletions. The lock's own writes go on meanwhile."""
    folder.delete(*(key for key in folder.sizes() if is_unfinished(key) and not key.startswith(RECORD)))
    groups = {STAGING, *ANALYSES}.intersection(folder.children())
    folder.delete(*(name for name in groups if folder.inside(name).is_vacant()))


def _changed_sections(archive: Archive, study: "Study") -> set[str]:
    return set(resolve_name(study.growth_rule)(archive, study))


def earlier_archive(folder: Folder, overwrite: bool) -> Archive | None:
    """The archive that a run would go on with, unless it has to be repaired before it can be opened."""
    if _holds_sweep(folder, overwrite):
        with suppress(DamagedArchive):
            return Archive(folder.name)
    return None


def earlier_settings(folder: Folder) -> "Config | None":
    """Those of the archive that a run would go on with, even if it is damaged."""
    if not _holds_sweep(folder, overwrite=False):
        return None
    try:
        return stored_settings(surviving_attributes(current_folder(folder))["config"])
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedArchive.of(folder.name, [damaged_metadata(folder, "")], BEYOND_REPAIR) from error


def _holds_sweep(folder: Folder, overwrite: bool) -> bool:
    """Whether there is a sweep to go on with. Refuses what is not an archive, or is one that cannot be taken up."""
    attributes = root_attributes(folder)
    if attributes is None and folder.is_vacant():
        return False
    # Another driver may have marked it meanwhile.
    attributes = attributes or root_attributes(folder)
    if attributes is None and not has_lost_root(folder):
        message = "this exists and is not a fitsweep archive, so it is left alone. Choose another output."
        raise InputError(message, place=folder.name)
    if overwrite or (attributes and not attributes.keys() & {"format_version", STAGED}):
        return False
    require_known_format(surviving_attributes(current_folder(folder)), folder.name)
    return True
