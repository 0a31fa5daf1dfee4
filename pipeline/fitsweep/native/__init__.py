"""What compiled kernels are built from: structs shared with Python, calls by address, and the kernel cache."""

from fitsweep.native.calls import call_address, seconds_now
from fitsweep.native.kernels import (
    Callback,
    entry_point,
    inline_kernel,
    invoke,
    kernel,
    python_callback,
    summing_kernel,
)
from fitsweep.native.structs import Struct

__all__ = [
    "Callback",
    "Struct",
    "call_address",
    "entry_point",
    "inline_kernel",
    "invoke",
    "kernel",
    "python_callback",
    "seconds_now",
    "summing_kernel",
]
