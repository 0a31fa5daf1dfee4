"""Loads a user's Python function. Code runs only once this process has been told to trust exactly that text."""

import functools
import hashlib
import sys
import traceback
import types
from collections.abc import Callable
from typing import Any

from fitsweep.errors import InputError

_trusted: set[str] = set()


class UntrustedCode(InputError):
    pass


def trust(source: str) -> None:
    _trusted.add(source)


def load_function(source: str, function: str) -> Callable[..., Any]:
    """`function` is file.py:name."""
    if source not in _trusted:
        raise UntrustedCode(
            f"this needs to run {function}, Python code that is stored in the archive. If you trust it, add "
            "--run-code, or in Python open the archive with run_code=True."
        )
    file, _, name = function.rpartition(":")
    loaded = getattr(_module(source, file), name, None)
    if not callable(loaded):
        raise InputError(f"{file} has no function {name!r}.")
    return loaded


@functools.cache
def _module(source: str, file: str) -> types.ModuleType:
    module = types.ModuleType(f"fitsweep_model_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    module.__file__ = file
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{file} cannot be loaded: {describe(error, file)}") from None
    return module


def describe(error: BaseException, file: str) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return f"{type(error).__name__}: {str(error)[:500]}" + (f" ({file}, line {lines[-1]})" if lines else "")
