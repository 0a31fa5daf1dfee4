"""Packs of doubles that kernels load, combine and store with one vector instruction each.

A loop over a few dozen numbers is too short for the compiler's own vectorising, whose checks and remainders then cost
more than the arithmetic. Arrays that are padded to whole packs need neither.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fitsweep.native.numba_internals import array_data

PACK = 4
_CACHE_LINE = 64
_VECTOR, _INT32 = ir.VectorType(ir.DoubleType(), PACK), ir.IntType(32)


def padded(count: int) -> int:
    return -(-count // PACK) * PACK


def aligned_zeros(*shape: int) -> Any:
    """No pack of this array lies across two cache lines."""
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE // 8)
    first = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[first : first + size].reshape(shape)


class _PackType(types.Type):
    pass


_PACK_TYPE = _PackType("pack")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = array_data(context, builder, signature.args[0], values[0])
    return builder.bitcast(builder.gep(data, [values[1]], inbounds=True), _VECTOR.as_pointer())


def _as_pack(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, PACK)([0] * PACK))


@intrinsic
def load(typing_context: Any, array: Any, first: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=8)

    return _PACK_TYPE(array, types.int64), emit


@intrinsic
def store(typing_context: Any, array: Any, first: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, _PACK_TYPE), emit


@intrinsic
def spread(typing_context: Any, number: Any) -> Any:
    return _PACK_TYPE(types.float64), lambda context, builder, signature, values: _as_pack(builder, values[0])


@intrinsic
def magnitudes(typing_context: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{PACK}f64"), values)

    return _PACK_TYPE(_PACK_TYPE), emit


@intrinsic
def add_up(typing_context: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_element(values[0], _INT32(lane)) for lane in range(PACK)]
        while len(terms) > 1:
            terms = [builder.fadd(a, b) for a, b in zip(terms[: len(terms) // 2], terms[len(terms) // 2 :])]
        return terms[0]

    return types.float64(_PACK_TYPE), emit


def _register(operators: tuple[Any, Any], instruction: str) -> None:
    """Between two packs, or a pack and a double."""
    pairs = ((_PACK_TYPE, _PACK_TYPE), (_PACK_TYPE, types.float64), (types.float64, _PACK_TYPE))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_as_pack(builder, value) for value in values), flags=("contract",))

    for function in operators:
        type_callable(function)(lambda context: lambda a, b: _PACK_TYPE if (a, b) in pairs else None)
        for pair in pairs:
            lower_builtin(function, *pair)(emit)


_register((operator.add, operator.iadd), "fadd")
_register((operator.sub, operator.isub), "fsub")
_register((operator.mul, operator.imul), "fmul")
_register((operator.truediv, operator.itruediv), "fdiv")
