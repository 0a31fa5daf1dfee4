"""Where compiled kernels are kept between runs."""

import functools
import hashlib
import logging
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache

log = logging.getLogger(__name__)


def source_digest(package: Path) -> str:
    """Of every Python file at any depth, with its path: a kernel may use a constant from any of them."""
    digest = hashlib.sha256()
    for source in sorted(package.rglob("*.py"), key=Path.as_posix):
        text = source.read_bytes()
        digest.update(f"{source.relative_to(package).as_posix()}\0{len(text)}\0".encode())
        digest.update(text)
    return digest.hexdigest()


@functools.cache
def cache_folder() -> Path | None:
    """A folder for exactly these sources and this processor, or None if it cannot be written.

    numba notices a change only in the file that defines a function, not in the kernels it calls, and unlike
    processors that share a folder race for the same file names; so both go into the folder's name.
    """
    sources = source_digest(Path(__file__).parent.parent)
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {processor()} {sources}".encode())
    name = digest.hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("FITSWEEP_CACHE") or Path(user_cache, "fitsweep"), name)
    try:
        return _writable(folder)
    except OSError as error:
        reason = error.strerror
    # A compute node often sees the home folder read-only.
    with suppress(OSError, AttributeError):
        return _writable(_private_temporary_folder() / name)
    log.warning(
        f"Cannot write to {folder} ({reason}), so every run compiles its kernels again. "
        "Set FITSWEEP_CACHE to a folder you can write to."
    )
    return None


def _writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


def _private_temporary_folder() -> Path:
    """What is cached gets run, so nobody else may have been able to put anything here."""
    folder = Path(tempfile.gettempdir(), f"fitsweep-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    metadata = folder.lstat()
    if not stat.S_ISDIR(metadata.st_mode) or metadata.st_uid != os.getuid() or metadata.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


def processor() -> tuple[str, str]:
    """This processor's name and features, as LLVM spells them."""
    return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


class KernelCache(FunctionCache):
    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Without first importing all that numba can compile, which takes longer than a small sweep's fits."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)


@contextmanager
def numba_cache_in(folder: Path | None) -> Iterator[None]:
    """Redirect numba's cache for our kernels only, leaving the user's own numba code as it was."""
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or before)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before
