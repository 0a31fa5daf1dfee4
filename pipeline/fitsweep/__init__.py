"""Fit a model to measurements thousands of times, and learn what the data determine."""

import importlib
from typing import TYPE_CHECKING, Any

from fitsweep.errors import FitsweepError, InputError
from fitsweep.version import __version__

if TYPE_CHECKING:
    from fitsweep.api.results import Results, open
    from fitsweep.api.run import run, track

__all__ = ["FitsweepError", "InputError", "Results", "__version__", "open", "run", "track"]

# Imported on first use, so that the command starts at once.
_HOMES = {
    "run": "fitsweep.api.run",
    "track": "fitsweep.api.run",
    "open": "fitsweep.api.results",
    "Results": "fitsweep.api.results",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fitsweep' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
