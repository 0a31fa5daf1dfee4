"""An archive's root metadata, which says that the folder is fitsweep's and what state it is in."""

import json
from collections.abc import Mapping
from typing import Any

from fitsweep.archive.checksums import json_checksum
from fitsweep.archive.folders import METADATA, Folder, Location, folder_at, is_unfinished
from fitsweep.errors import InputError
from fitsweep.study.plan import RESERVED_NAMES

FORMAT_VERSION = 1
CREATOR = "fitsweep"
# The child group in which an extended archive is built, and the root's attribute while that one is the real one.
STAGING, STAGED = "staging", "staged"
# No axis can have these names. They are groups because zarr warns of any other file in a hierarchy.
RECORD, ROOT_COPY = "last-run", "root-copy"
ANALYSES = ("analysis", "profiles", "design")

# Attributes that a user adds are left out of the root's checksum.
_CHECKED = ("creator", "format_version", "layout_id", "created", "versions", "seed", "config", "checksums")
# By these a group is known to be fitsweep's even when it has lost its metadata.
_KNOWN_CHILD = {"data": "measurements", "trace": "trace_loss", STAGING: "status", **dict.fromkeys(ANALYSES, "json")}


def read_file(folder: Folder, key: str) -> bytes | None:
    try:
        return folder.read(key)
    except folder.errors as error:
        reason = str(getattr(error, "strerror", None) or error).rstrip(".")
        message = f"{key} cannot be read: {reason}. Check the name and your access."
        raise InputError(message, place=folder.name) from None


def metadata_key(node: str) -> str:
    return f"{node}/{METADATA}".lstrip("/")


def read_metadata(folder: Folder, node: str = "") -> dict[str, Any]:
    """Empty if there is none, or it makes no sense."""
    try:
        metadata = json.loads(read_file(folder, metadata_key(node)) or "{}")
    except InputError:
        raise
    except (ValueError, RecursionError):
        return {}
    return metadata if isinstance(metadata, dict) and isinstance(metadata.get("attributes", {}), dict) else {}


def group_attributes(folder: Folder, node: str = "") -> dict[str, Any] | None:
    """None unless zarr would take this for a group."""
    metadata = read_metadata(folder, node)
    is_group = (metadata.get("zarr_format"), metadata.get("node_type")) == (3, "group")
    return metadata.get("attributes") if is_group else None


def group_file(attributes: Mapping[str, Any]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}, indent=2).encode()


def write_group(folder: Folder, attributes: Mapping[str, Any], node: str = "") -> None:
    folder.write({metadata_key(node): group_file(attributes)})


def root_attributes(location: Location | Folder) -> dict[str, Any] | None:
    """None unless fitsweep made this folder, and its root is as fitsweep wrote it."""
    return _if_sound(group_attributes(location if isinstance(location, Folder) else folder_at(location)))


def copied_attributes(folder: Folder) -> dict[str, Any] | None:
    """Those of the root, from its copy. The first release kept none."""
    return _if_sound((group_attributes(folder, ROOT_COPY) or {}).get("root"))


def _if_sound(attributes: Any) -> dict[str, Any] | None:
    if not isinstance(attributes, dict) or attributes.get("creator") != CREATOR:
        return None
    version = attributes.get("format_version")
    is_newer = isinstance(version, int) and version > FORMAT_VERSION
    if is_newer or not attributes.keys() & {"checksums", "root_checksum"}:
        return attributes
    return attributes if attributes.get("root_checksum") == _root_checksum(attributes) else None


def _root_checksum(attributes: Mapping[str, Any]) -> str:
    return json_checksum([attributes.get(name) for name in _CHECKED])


def write_root(folder: Folder, attributes: Mapping[str, Any], files: Mapping[str, bytes] | None = None) -> None:
    """The root goes last, after its copy and any `files` that it is to vouch for."""
    files = dict(files or {})
    if "checksums" in attributes:
        attributes = {**attributes, "root_checksum": _root_checksum(attributes)}
        files[metadata_key(ROOT_COPY)] = group_file({"root": attributes})
    folder.write(files)
    write_group(folder, attributes)


def has_lost_root(folder: Folder) -> bool:
    """Whether a folder without `root_attributes` is an archive all the same."""
    if folder.exists(metadata_key(ROOT_COPY)):
        return True
    # A sound root of another program's may lie over arrays that were exported from an archive.
    if read_metadata(folder):
        return False
    meanings = read_metadata(folder, "status").get("attributes", {}).get("flag_meanings")
    return folder.exists(metadata_key(RECORD)) or str(meanings).startswith("pending converged")


def current_folder(folder: Folder) -> Folder:
    """Where the archive is: in STAGING, while an extension is being moved up from there."""
    return folder.inside(STAGING) if (root_attributes(folder) or {}).get(STAGED) else folder


def mark(folder: Folder, **attributes: Any) -> None:
    """With no format version, the root says that what lies beside it is not to be read."""
    write_group(folder, {"creator": CREATOR, **attributes})


def has_own_group(folder: Folder, name: str) -> bool:
    known_child = _KNOWN_CHILD.get(name)
    return folder.exists(metadata_key(name)) or bool(known_child and folder.exists(f"{name}/{known_child}/{METADATA}"))


def delete_contents(folder: Folder) -> None:
    """The arrays and fitsweep's own groups, except for STAGING. Whatever else the user keeps in the folder stays."""
    folder.delete_nodes(*(name for name in folder.children() if name != STAGING and _is_own(folder, name)))


def _is_own(folder: Folder, name: str) -> bool:
    kind = read_metadata(folder, name).get("node_type")
    if kind == "array":
        return True
    if name in (*RESERVED_NAMES, ROOT_COPY) and has_own_group(folder, name):
        return root_attributes(folder.inside(name)) is None
    # An array that has lost its metadata.
    children = {child for child in folder.inside(name).children() if not is_unfinished(child)}
    return kind is None and children <= {METADATA, "c"} and folder.exists(f"{name}/c/0")
