"""Operations on local files that differ between operating systems."""

import errno
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

IS_WINDOWS = sys.platform == "win32"
MOST_SECONDS_IN_USE = 10.0
# What a file system answers if it has no way to force a file or a folder.
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)


def retry_while_in_use(operation: Callable[..., Result], *arguments: object) -> Result:
    """Windows refuses to replace or delete a file that is open elsewhere, and to open one that is being replaced."""
    deadline, pause = time.monotonic() + MOST_SECONDS_IN_USE, 0.001
    while True:
        try:
            return operation(*arguments)
        except PermissionError:
            if not IS_WINDOWS or time.monotonic() > deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 0.05)


def force_file(path: Path) -> None:
    """Return once the file's content is on the disk. Windows does that only through a handle that may write."""
    _force(retry_while_in_use(os.open, path, os.O_RDWR if IS_WINDOWS else os.O_RDONLY))


def force_folder(path: Path) -> None:
    """Return once the folder's list of names is on the disk. Windows cannot open a folder, and journals its names."""
    if not IS_WINDOWS:
        _force(os.open(path, os.O_RDONLY))


def _force(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)
