"""Makes the archive that a run writes to, or takes up the one that an earlier run left."""

import logging
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from fitsweep.archive.analyses import ANALYSIS_SECTIONS
from fitsweep.archive.changes import stored_form
from fitsweep.archive.extension import extend, settle
from fitsweep.archive.folders import Folder, is_unfinished
from fitsweep.archive.layout import lay_out
from fitsweep.archive.lock import RECORD, Lock
from fitsweep.archive.reader import Archive
from fitsweep.archive.root import STAGED, delete_contents, mark, root_attributes, write_group
from fitsweep.archive.tables import replace_table
from fitsweep.errors import InputError
from fitsweep.version import __version__

if TYPE_CHECKING:
    from fitsweep.study.base import Study

log = logging.getLogger(__name__)


def inspect_output(folder: Folder, study: "Study", overwrite: bool) -> Archive | None:
    """Refuses a place that the study may not write to. Returns the archive there if it can be used as it stands."""
    archive = earlier_archive(folder, overwrite)
    if archive is None or _changed_sections(archive, study):
        return None
    return archive if archive.folder.name == folder.name else None


def prepare_archive(folder: Folder, lock: Lock, study: "Study", overwrite: bool) -> Archive:
    """An archive with a place for each of the study's fits, and every stored fit in its place."""
    config = stored_form(study.config)
    with folder.writing():
        if overwrite:
            mark(folder)
        settle(folder)
        for key in filter(is_unfinished, folder.sizes()):
            if not key.startswith(RECORD):
                folder.delete(key)
        archive = earlier_archive(folder, overwrite)
        if archive is None:
            delete_contents(folder)
            lay_out(folder, study.plan, config, study.tables)
            return Archive(folder.name)
        if (version := archive.attributes["versions"]["fitsweep"]) != __version__:
            log.warning(f"fitsweep {version} began {folder.name}, and this is {__version__}. Their fits may differ.")
        changed = _changed_sections(archive, study)
        if changed - ANALYSIS_SECTIONS.keys():
            if "sweep" in changed and study.plan.fits > archive.plan.fits:
                log.info(f"Extending {folder.name} from {archive.plan.fits:,} to {study.plan.fits:,} fits.")
            extend(archive, lock, study.plan, config, study.tables)
        elif changed:
            # These change no fit, so they can be added after a sweep has run.
            folder.delete_node("design")
            replace_table(folder.group("r+"), "candidates", study.tables.get("candidates"))
            write_group(folder, {**archive.attributes, "config": config})
    return Archive(folder.name)


def _changed_sections(archive: Archive, study: "Study") -> set[str]:
    return set(resolve_name(study.growth_rule)(archive, study))


def earlier_archive(folder: Folder, overwrite: bool) -> Archive | None:
    attributes = root_attributes(folder)
    if attributes is None and not folder.is_vacant() and root_attributes(folder) is None:
        message = "this exists and is not a fitsweep archive, so it is left alone. Choose another output."
        raise InputError(message, place=folder.name)
    if overwrite or not attributes or not attributes.keys() & {"format_version", STAGED}:
        return None
    return Archive(folder.name)
