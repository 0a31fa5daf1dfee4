"""Packs against NumPy."""

import numpy as np
import pytest

from fitsweep.arrays import Matrix, Vector
from fitsweep.native import PACK, Struct, add_up, aligned_zeros, entry_point, load, magnitudes, padded, spread, store


class Operands(Struct):
    a: Vector
    b: Vector
    first: int
    results: Matrix
    total: float = 0.0


@entry_point()
def use_every_operation(operands: Operands) -> int:
    first, results = operands.first, operands.results
    a, b = load(operands.a, first), load(operands.b, first)
    store(results[0], first, a + b)
    store(results[1], first, a - b)
    store(results[2], first, a * b)
    store(results[3], first, a / b)
    store(results[4], first, a - 3.0)
    store(results[5], first, 3.0 / b)
    store(results[6], first, magnitudes(a))
    running = spread(2.0)
    running += a
    running /= b
    store(results[7], first, running)
    operands.total = add_up(a)
    return 0


def check(a, b, first):
    operands = Operands(a=a, b=b, first=first, results=np.zeros((8, len(a))))
    use_every_operation(operands)
    lanes = slice(first, first + PACK)
    expected = np.zeros_like(operands.results)
    with np.errstate(all="ignore"):
        expected[:, lanes] = np.array([a + b, a - b, a * b, a / b, a - 3, 3 / b, abs(a), (2 + a) / b])[:, lanes]
    np.testing.assert_array_equal(operands.results, expected)
    np.testing.assert_array_equal(operands.total, a[lanes].sum())


@pytest.mark.parametrize("first", [0, 1, PACK, 2 * PACK])
def test_operations_act_on_exactly_one_pack_wherever_it_begins(first):
    a = (-2.0) ** np.arange(3 * PACK)
    check(a, np.linspace(0.3, 7, len(a)), first)


def test_a_lane_that_is_not_finite_leaves_the_others_alone():
    check(np.array([np.nan, -1.0, -np.inf, 5.0]), np.array([1.0, 0.0, 2.0, 4.0]), 0)


def test_padding_rounds_up_to_whole_packs():
    assert [padded(count) for count in (0, 1, PACK, PACK + 1)] == [0, PACK, PACK, 2 * PACK]


@pytest.mark.parametrize("shape", [(1,), (PACK,), (3, 2 * PACK), (1001,)])
def test_aligned_arrays_begin_on_a_cache_line(shape):
    for array in [aligned_zeros(*shape) for _ in range(20)]:
        assert array.ctypes.data % 64 == 0
        assert array.shape == shape and array.flags.c_contiguous and not array.any()
