"""Keeps compiled kernels between runs, one to a file.

A file is renamed into place whole and there is no index, so any number of processes may fill the cache at once. It
begins with a checksum, since damaged machine code would crash the process, or compute something else.
"""

import functools
import hashlib
import inspect
import logging
import os
import pickle
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding

from fitsweep.native.numba_internals import compilation_target

log = logging.getLogger(__name__)

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_ADVICE = "Set FITSWEEP_CACHE to a folder you can write to."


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
    """A folder for exactly these sources, this compiler and this processor, or None if none can be written."""
    sources = source_digest(Path(__file__).parent.parent)
    compiler = f"{sys.version} {numba.__version__} {llvmlite.__version__} {compilation_target()}"
    name = hashlib.sha256(f"{compiler} {processor()} {sources}".encode()).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("FITSWEEP_CACHE") or Path(user_cache, "fitsweep"), name)
    try:
        return _writable(folder)
    except OSError as error:
        problem = f"Cannot write to {folder} ({error.strerror})"
    # A compute node often sees the home folder read-only.
    with suppress(OSError, AttributeError):
        substitute = _writable(_private_temporary_folder() / name)
        log.warning(f"{problem}, so compiled kernels are kept in {substitute.parent} instead.")
        return substitute
    log.warning(f"{problem}, so every run compiles its kernels again. {_ADVICE}")
    return None


def _writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    # On Windows, tempfile would try billions of names in a folder that refuses them all.
    trial = _unused_path(folder)
    trial.touch()
    with suppress(OSError):
        trial.unlink()
    return folder


def _unused_path(folder: Path) -> Path:
    return folder / f"{uuid.uuid4().hex}.partial"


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


def kernel_file(function: Callable[..., Any]) -> Path | None:
    """Where an entry point is kept, if it can be."""
    if not (folder := cache_folder()):
        return None
    try:
        identity = hashlib.sha256(_identity(function)).hexdigest()[:16]
    except (OSError, TypeError, pickle.PicklingError):  # it was typed at a prompt, or encloses what cannot be compared
        return None
    module = function.__module__.rpartition(".")[2]
    return folder / f"{module}.{function.__name__}-{identity}.kernel"


def _identity(value: Any) -> bytes:
    """What the folder's name leaves open: a function may come from outside fitsweep, and may enclose others."""
    if not inspect.isfunction(value):
        return pickle.dumps(value)
    code = value.__code__
    name = f"{value.__module__} {value.__qualname__} {code.co_firstlineno}"
    enclosed = [_identity(cell.cell_contents) for cell in value.__closure__ or ()]
    return b"\0".join([name.encode(), Path(code.co_filename).read_bytes(), *enclosed])


def read_kernel(file: Path) -> bytes | None:
    """None unless the file holds exactly what `write_kernel` put under this name."""
    try:
        content = file.read_bytes()
    except OSError:
        return None
    checksum, kernel = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return kernel if checksum == _checksum(file, kernel) else None


def write_kernel(file: Path, kernel: bytes) -> None:
    """A failure is only a warning. Nothing is forced to the disk, since what a power cut spoils is compiled again."""
    partial = _unused_path(file.parent)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(_checksum(file, kernel) + kernel)
        partial.replace(file)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        # Windows does not replace a file that another process has just written and a third is reading.
        if read_kernel(file) is None:
            _warn_once(f"Cannot write to {file.parent} ({error.strerror}), so the next run compiles again. {_ADVICE}")


def _checksum(file: Path, kernel: bytes) -> bytes:
    return hashlib.sha256(f"{file.parent.name}/{file.name}\0".encode() + kernel).digest()


@functools.cache
def _warn_once(message: str) -> None:
    log.warning(message)
