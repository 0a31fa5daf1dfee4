"""An archive's root metadata, which says that the folder is fitsweep's and what state it is in."""

import json
from collections.abc import Mapping
from typing import Any

from fitsweep.archive.folders import METADATA, Folder, Location, folder_at
from fitsweep.errors import InputError
from fitsweep.study.plan import RESERVED_NAMES

FORMAT_VERSION = 1
CREATOR = "fitsweep"
# The child group in which an extended archive is built, and the root's attribute while that one is the real one.
STAGING, STAGED = "staging", "staged"


def read_metadata(folder: Folder, node: str = "") -> dict[str, Any]:
    """Empty if there is none, or it makes no sense."""
    try:
        content = folder.read(f"{node}/{METADATA}".lstrip("/"))
    except folder.errors as error:
        reason = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise InputError(f"this cannot be read: {reason}. Check the name and your access.", place=folder.name) from None
    try:
        metadata = json.loads(content or "{}")
    except (ValueError, RecursionError):
        return {}
    return metadata if isinstance(metadata, dict) and isinstance(metadata.get("attributes", {}), dict) else {}


def write_group(folder: Folder, attributes: Mapping[str, Any], node: str = "") -> None:
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    folder.write(f"{node}/{METADATA}".lstrip("/"), json.dumps(metadata, indent=2).encode())


def root_attributes(location: Location | Folder) -> dict[str, Any] | None:
    """None unless fitsweep made this folder."""
    attributes = read_metadata(location if isinstance(location, Folder) else folder_at(location)).get("attributes", {})
    return attributes if attributes.get("creator") == CREATOR else None


def mark(folder: Folder, **attributes: Any) -> None:
    """With no format version, the root says that what lies beside it is not to be read."""
    write_group(folder, {"creator": CREATOR, **attributes})


def delete_contents(folder: Folder) -> None:
    """The arrays and fitsweep's own groups, except for STAGING. Whatever else the user keeps in the folder stays."""
    for name in folder.children():
        kind = read_metadata(folder, name).get("node_type")
        is_own = name in RESERVED_NAMES and folder.exists(f"{name}/{METADATA}") and name != STAGING
        if kind == "array" or (is_own and root_attributes(folder.inside(name)) is None):
            folder.delete_node(name)
