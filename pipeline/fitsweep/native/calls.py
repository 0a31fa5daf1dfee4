"""Calls from kernels to code they were not compiled with, so that one cached kernel serves every model."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fitsweep.native.numba_internals import array_data

_TIME_UTC = 1
# Microsoft's C library has C11's name only in a header. A name that is not found would crash when it is called.
_TIMESPEC_GET = "_timespec64_get" if sys.platform == "win32" else "timespec_get"


@intrinsic
def call_address(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function `int64 f(...)` at `address` with a tuple of arguments; arrays go as data pointers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        passed = [
            array_data(context, builder, kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args[1], cgutils.unpack_tuple(builder, values[1]))
        ]
        function_type = ir.FunctionType(ir.IntType(64), [value.type for value in passed])
        return builder.call(builder.inttoptr(values[0], function_type.as_pointer()), passed)

    return types.int64(types.int64, arguments), emit


@intrinsic
def seconds_now(typing_context: Any) -> Any:
    """The wall clock, in seconds since 1970."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        int32, double = ir.IntType(32), ir.DoubleType()
        timespec = cgutils.alloca_once(builder, ir.ArrayType(ir.IntType(64), 2), zfill=True)
        function_type = ir.FunctionType(int32, [timespec.type, int32])
        builder.call(
            cgutils.get_or_insert_function(builder.module, function_type, _TIMESPEC_GET), [timespec, int32(_TIME_UTC)]
        )
        seconds, nanoseconds = cgutils.unpack_tuple(builder, builder.load(timespec))
        fraction = builder.fmul(builder.sitofp(builder.trunc(nanoseconds, int32), double), double(1e-9))
        return builder.fadd(builder.sitofp(seconds, double), fraction)

    return types.float64(), emit
