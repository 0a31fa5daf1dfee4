"""Makes the archive that a run writes to, or takes up the one that an earlier run of the same study left."""

import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import zarr

from fitsweep.archive.analyses import ANALYSIS_SECTIONS
from fitsweep.archive.differences import config_differences, data_differences
from fitsweep.archive.layout import lay_out
from fitsweep.archive.reader import Archive, Location, root_attributes
from fitsweep.archive.tables import replace_table
from fitsweep.archive.writer import writing
from fitsweep.data.table import Table
from fitsweep.errors import InputError, listing

if TYPE_CHECKING:
    from fitsweep.sweep.study import Study


def archive_for(study: "Study", location: Location, overwrite: bool) -> Archive:
    path, config = Path(location), json.loads(json.dumps(study.config.to_json()))
    attributes = root_attributes(path)
    if attributes is None and os.path.lexists(path) and (not path.is_dir() or any(path.iterdir())):
        message = "this exists and is not a fitsweep archive, so it is left alone. Choose another output."
        raise InputError(message, place=str(path))
    if attributes and "format_version" in attributes and not overwrite:
        archive = Archive(path)
        _require_same(archive, config, study)
        return _with_analysis_settings(archive, config, study)
    with writing(str(path)):
        if attributes:
            _empty(path)
        lay_out(str(path), study.plan, config, study.tables)
    return Archive(path)


def _require_same(archive: Archive, config: dict, study: "Study") -> None:
    changes = [
        str(change) for change in config_differences(archive.config, config) if change.key[0] not in ANALYSIS_SECTIONS
    ]
    if changes := changes + data_differences(_fitted(archive.tables), _fitted(study.tables)):
        raise InputError(
            f"this archive holds a different sweep: {listing(changes, 5)}. Choose another output with -o, or "
            "replace the archive with --overwrite.",
            place=archive.path,
        )


def _fitted(tables: Mapping[str, Table]) -> dict[str, Table]:
    return {role: table for role, table in tables.items() if role != "candidates"}


def _with_analysis_settings(archive: Archive, config: dict, study: "Study") -> Archive:
    """These change no fit, so they can be added after a sweep has run."""
    settings = {section: config[section] for section in ANALYSIS_SECTIONS}
    if all(archive.config[key] == value for key, value in settings.items()) and not data_differences(
        archive.tables, study.tables
    ):
        return archive
    with writing(archive.path):
        root = zarr.open_group(archive.path, mode="r+", zarr_format=3, use_consolidated=False)
        if "design" in root:
            del root["design"]
        replace_table(root, "candidates", study.tables.get("candidates"))
        root.attrs["config"] = {**archive.config, **settings}
    return Archive(archive.path)


def _empty(path: Path) -> None:
    """Files that the user keeps in the folder stay. The root goes last, so an interrupted removal can be repeated."""
    (path / "zarr.json").write_text(json.dumps({"attributes": {"creator": "fitsweep"}}))
    for child in path.iterdir():
        if child.is_dir() and not child.is_symlink() and (child / "zarr.json").exists():
            for part in sorted(child.iterdir(), key=lambda part: part.name == "zarr.json"):
                shutil.rmtree(part) if part.is_dir() and not part.is_symlink() else part.unlink()
            child.rmdir()
    (path / "zarr.json").unlink()
