"""What a job takes over from the process that submits it: variables, and the import path."""

import os
import re
import sys
import sysconfig
from pathlib import Path

_SECRET = re.compile(r"SECRET|TOKEN|PASSW|CREDENTIAL|_KEY$", re.IGNORECASE)
_STORAGE_PREFIXES = ("AWS_", "AZURE_", "FSSPEC_", "GOOGLE_")


def variables_for_qsub(needs_storage: bool) -> dict[str, str]:
    """`qstat` can show a job's variables to other users, so secrets stay behind unless they open the archive.

    Values of several lines, such as exported shell functions, would arrive cut short.
    """
    return {
        name: value
        for name, value in os.environ.items()
        if "\n" not in value and (not _SECRET.search(name) or (needs_storage and name.startswith(_STORAGE_PREFIXES)))
    }


def added_import_path(for_this_python: bool) -> list[str]:
    """The entries of sys.path that a fresh interpreter would lack. Installed packages suit only this Python."""
    installation = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib", "scripts")]
    added = []
    for entry in dict.fromkeys(map(os.path.abspath, sys.path)):
        path = Path(entry)
        if not path.exists() or os.pathsep in entry or any(map(path.is_relative_to, installation)):
            continue
        if for_this_python or {"site-packages", "dist-packages"}.isdisjoint(path.parts):
            added.append(entry)
    return added
