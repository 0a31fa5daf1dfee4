"""Shortens the start and end of a process that fitsweep owns."""

import atexit
import gc


def collect_garbage_rarely() -> None:
    """Imports make a million objects that live to the end, and searching them for cycles takes a fifth of the start."""
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)
