"""Sums over arrays, for kernels."""

from fitsweep.arrays import Vector
from fitsweep.native.kernels import summing_kernel


@summing_kernel
def dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for index in range(len(a)):
        total += a[index] * b[index]
    return total
