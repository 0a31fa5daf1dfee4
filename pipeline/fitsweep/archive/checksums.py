"""Checksums of the files that are written once, by which a changed or missing one is known."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from fitsweep.archive.folders import METADATA


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def json_checksum(value: Any) -> str:
    return checksum(json.dumps(value).encode())


def file_checksum(key: str, content: bytes) -> str:
    """Metadata is taken by its meaning, since git or a transfer as text may change the ends of its lines."""
    if key.endswith(METADATA):
        try:
            return json_checksum(json.loads(content))
        except (ValueError, RecursionError):
            pass
    return checksum(content)


def file_checksums(files: Mapping[str, bytes]) -> dict[str, str]:
    return {key: file_checksum(key, content) for key, content in sorted(files.items())}
