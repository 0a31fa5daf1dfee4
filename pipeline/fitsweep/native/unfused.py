"""Kernels that round every operation as it is written."""

from fitsweep.native.kernels import Function
from fitsweep.native.numba_internals import register_subroutine


def unfused_kernel(function: Function) -> Function:
    """An inline kernel whose products are never fused with sums, so that its results do not depend on its caller."""
    register_subroutine(function, True, set())
    return function
