"""Changes to local files that outlast a power cut: each function returns once its work is on the disk."""

import errno
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

UNFINISHED = ".partial"
IS_WINDOWS = sys.platform == "win32"
MOST_SECONDS_IN_USE = 10.0
# A journalling file system serves requests that wait together with one commit.
FORCED_AT_ONCE = 16
# What a system answers if it has no way to force a file or a folder, or lets us add to a folder but not open it.
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EACCES)


def replace_files(files: Mapping[Path, bytes]) -> None:
    """Each content is forced before it gets its name, so a name never leads to a part of one."""
    folders = make_folders({target.parent for target in files})
    drafts = {target: target.with_suffix(f".{uuid.uuid4().hex}{UNFINISHED}") for target in files}
    try:
        for target, content in files.items():
            drafts[target].write_bytes(content)
        _force(list(drafts.values()))
        for target in files:
            retry_while_in_use(drafts[target].replace, target)
            del drafts[target]
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
    _force_names(folders, files)


def link_files(sources: Mapping[Path, Path]) -> None:
    """Files are replaced, never changed, so a link is as good as a copy, and needs no room. The keys are targets."""
    folders = make_folders({target.parent for target in sources})
    for target, source in sources.items():
        try:
            os.link(source, target)
        except OSError:
            replace_files({target: source.read_bytes()})
    _force_names(folders, sources)


def delete(paths: Collection[Path]) -> None:
    """Files or whole folders, if they are there."""
    present = [path for path in paths if os.path.lexists(path)]
    for path in present:
        with suppress(FileNotFoundError):
            retry_while_in_use(shutil.rmtree if path.is_dir() and not path.is_symlink() else os.unlink, path)
    _force_names({path.parent for path in present})


def make_folder(path: Path) -> None:
    _force_names(make_folders({path}) - {path})


def make_folders(folders: set[Path]) -> set[Path]:
    """Returns them with every other folder that has gained a name, all yet to be forced."""
    changed = set(folders)
    for folder in folders:
        existing = folder
        while not existing.is_dir() and existing != existing.parent:
            existing = existing.parent
            changed.add(existing)
        if existing != folder:
            folder.mkdir(parents=True, exist_ok=True)
    return changed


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


def _force_names(folders: set[Path], files: Collection[Path] = ()) -> None:
    """Windows cannot open a folder. It journals names in order, and forcing the last file commits that journal."""
    _force(list(files)[-1:] if IS_WINDOWS else sorted(folders))


def _force(paths: list[Path]) -> None:
    if len(paths) > 1:
        with ThreadPoolExecutor(FORCED_AT_ONCE) as pool:
            list(pool.map(_synchronise, paths))
    elif paths:
        _synchronise(paths[0])
    if paths and sys.platform == "darwin":
        import fcntl

        # There fsync stops at the drive's cache. This empties that, for all the files at once.
        with suppress(OSError):
            _call_on(paths[-1], lambda descriptor: fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC))


def _synchronise(path: Path) -> None:
    try:
        _call_on(path, os.fsync)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


def _call_on(path: Path, function: Callable[[int], object]) -> None:
    # Windows forces a file only through a handle that may write. Opened as text, it would lose a last byte of 26.
    flags = os.O_RDWR | getattr(os, "O_BINARY", 0) if IS_WINDOWS else os.O_RDONLY
    descriptor = retry_while_in_use(os.open, path, flags)
    try:
        function(descriptor)
    finally:
        os.close(descriptor)
