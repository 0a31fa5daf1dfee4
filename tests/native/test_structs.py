"""Python and kernels must agree on where each field of a struct lies."""

import ctypes
import gc
import weakref

import numpy as np
import pytest

from fitsweep.arrays import Indices, Matrix
from fitsweep.native import Callback, Struct, entry_point, invoke, python_callback


class Inner(Struct):
    calls: int = 0


class Record(Struct):
    count: int
    matrix: Matrix
    share: float = 0.5
    inner: Inner
    shape: Indices


class SameInC(ctypes.Structure):
    _fields_ = (
        ("count", ctypes.c_int64),
        ("matrix", ctypes.c_void_p),
        ("rows", ctypes.c_int64),
        ("columns", ctypes.c_int64),
        ("share", ctypes.c_double),
        ("inner", ctypes.c_void_p),
        ("shape", ctypes.c_void_p),
        ("length", ctypes.c_int64),
    )


def new_record(**changes):
    fields = {"count": -7, "matrix": np.arange(6.0).reshape(2, 3), "inner": Inner(), "shape": np.zeros(2, np.int64)}
    return Record(**fields | changes)


@entry_point()
def use_every_field(record: Record) -> int:
    record.shape[0], record.shape[1] = record.matrix.shape
    record.matrix[1, 0] *= record.share
    record.share = record.count
    record.inner.calls += 1
    return 2 * record.count


@entry_point()
def add_one_to_result(callback: Callback) -> int:
    return invoke(callback) + 1


def test_the_layout_is_that_of_c():
    record = new_record()
    in_c = SameInC.from_address(record.address)
    assert 8 * Record.word_count == ctypes.sizeof(SameInC)
    assert (in_c.count, in_c.share, in_c.inner) == (-7, 0.5, record.inner.address)
    assert (in_c.matrix, in_c.rows, in_c.columns) == (record.matrix.ctypes.data, 2, 3)
    assert (in_c.shape, in_c.length) == (record.shape.ctypes.data, 2)


def test_a_kernel_reads_and_writes_every_kind_of_field():
    record = new_record(count=-(2**40))
    assert use_every_field(record) == -(2**41)
    assert record.shape.tolist() == [2, 3]
    assert record.matrix.tolist() == [[0, 1, 2], [1.5, 4, 5]]
    assert (record.share, record.inner.calls) == (-(2.0**40), 1)


def test_a_bound_kernel_sees_later_changes_from_python():
    record = new_record()
    callback = use_every_field.bind(record)
    record.count, record.matrix = 21, np.ones((4, 5))
    assert callback() == 42
    assert record.shape.tolist() == [4, 5]
    assert record.matrix.sum() == 19.5


def test_a_kernel_calls_another_or_python_by_address():
    assert add_one_to_result(use_every_field.bind(new_record(count=4))) == 9
    assert add_one_to_result(python_callback(lambda: 41)) == 42


def test_a_callback_keeps_its_memory_alive():
    matrix = np.ones((2, 2))
    reference = weakref.ref(matrix)
    callback = use_every_field.bind(new_record(matrix=matrix))
    del matrix
    gc.collect()
    callback()
    assert reference()[1, 0] == 0.5


@pytest.mark.parametrize(
    "matrix",
    [np.ones((2, 3), np.float32), np.ones((2, 3), np.int64), np.ones(6), np.ones((2, 3)).T, np.ones((2, 4))[:, ::2]],
    ids=["single precision", "integers", "one dimension", "transposed", "strided"],
)
def test_an_array_that_a_kernel_would_misread_is_refused(matrix):
    with pytest.raises(TypeError, match=r"Record\.matrix must be"):
        new_record(matrix=matrix)


def test_missing_and_unknown_fields_are_named():
    with pytest.raises(TypeError, match=r"\['inner', 'matrix', 'shape'\]"):
        Record(count=1)
    with pytest.raises(TypeError, match=r"\['colour'\]"):
        new_record(colour=1)
