"""Where compiled kernels are kept between runs."""

import functools
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numba
from llvmlite import binding

log = logging.getLogger(__name__)

_KERNEL_SOURCES = ("arrays.py", "status.py", "*/*.py")


@functools.cache
def cache_folder() -> Path | None:
    """A folder for exactly these sources and this processor, or None if it cannot be written.

    numba notices a change only in the file that defines a function, not in the kernels it calls, and unlike
    processors that share a folder race for the same file names; so both go into the folder's name.
    """
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {processor()}".encode())
    for source in sorted(path for pattern in _KERNEL_SOURCES for path in package.glob(pattern)):
        text = source.read_bytes()
        if source.parent.name in ("fitsweep", "native") or b"fitsweep.native" in text or b"# Kernel data" in text:
            digest.update(text)
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = Path(os.environ.get("FITSWEEP_CACHE") or user_cache / "fitsweep") / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        log.warning(
            f"Cannot write to {folder} ({error.strerror}), so every run compiles its kernels again. "
            "Set FITSWEEP_CACHE to a folder you can write to."
        )
        return None
    return folder


def processor() -> tuple[str, str]:
    """This processor's name and features, as LLVM spells them."""
    return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


@contextmanager
def numba_cache_in(folder: Path | None) -> Iterator[None]:
    """Redirect numba's cache for our kernels only, leaving the user's own numba code as it was."""
    before = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or before)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before
