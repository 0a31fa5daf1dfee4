"""What compiled kernels are built from: structs shared with Python, calls by address, and the kernel cache."""

from fitsweep.native.calls import call_address, seconds_now
from fitsweep.native.kernels import (
    Callback,
    entry_point,
    inline_kernel,
    invoke,
    kernel,
    python_callback,
    short_loop_kernel,
    summing_kernel,
)
from fitsweep.native.simd import PACK, add_up, aligned_zeros, load, magnitudes, padded, spread, store
from fitsweep.native.structs import Struct

__all__ = [
    "PACK",
    "Callback",
    "Struct",
    "add_up",
    "aligned_zeros",
    "call_address",
    "entry_point",
    "inline_kernel",
    "invoke",
    "kernel",
    "load",
    "magnitudes",
    "padded",
    "python_callback",
    "seconds_now",
    "short_loop_kernel",
    "spread",
    "store",
    "summing_kernel",
]
