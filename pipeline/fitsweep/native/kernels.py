"""Decorators for compiled code.

Kernels allocate nothing and count no references. An entry point is a kernel of one struct with a C signature: Python
calls it without the GIL, and other kernels call it by address, so each is compiled and cached apart, on first use.
"""

import ctypes
import functools
import inspect
import logging
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from fitsweep.native.cache import kernel_file, read_kernel, write_kernel
from fitsweep.native.calls import call_address
from fitsweep.native.numba_internals import NativeFunction, register_subroutine
from fitsweep.native.structs import Struct, StructType

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])
Context = TypeVar("Context", bound=Struct)

_compiling = threading.RLock()


def kernel(function: Function) -> Function:
    """A function that only other kernels call. It cannot raise, or return an array that it was not given."""
    register_subroutine(function, False, {"contract"})
    return function


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they can use vector instructions."""
    register_subroutine(function, False, {"contract", "reassoc"})
    return function


def short_loop_kernel(function: Function) -> Function:
    """A kernel whose loops make so few turns that unrolling or vectorising them would only add checks."""
    register_subroutine(function, False, {"contract"}, compact=True)
    return function


def inline_kernel(function: Function) -> Function:
    """A kernel so small that passing its arrays would cost more than running it."""
    register_subroutine(function, True, {"contract"})
    return function


class Callback(Struct):
    """An entry point bound to its struct, for kernels that know neither."""

    function: int
    context: int

    def __call__(self) -> int:
        return self.__dict__["_call"]()


@inline_kernel
def invoke(callback: Callback) -> int:
    return call_address(callback.function, (callback.context,))


def python_callback(function: Callable[[], int]) -> Callback:
    """Lets kernels call back into Python. The function must not raise."""
    pointer = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(lambda _: function())
    callback = Callback(function=ctypes.cast(pointer, ctypes.c_void_p).value or 0, context=0)
    callback.__dict__.update(_call=function, _keep_alive=pointer)
    return callback


class EntryPoint(Generic[Context]):
    def __init__(self, function: Callable[[Context], int], title: str) -> None:
        self._function, self._title = function, title
        self._compiled: NativeFunction | None = None

    def __call__(self, context: Context) -> int:
        return (self._compiled or self._load()).call(context.address)

    def bind(self, context: Context) -> Callback:
        compiled = self._compiled or self._load()
        callback = Callback(function=compiled.address, context=context.address)
        callback.__dict__["_call"] = functools.partial(compiled.call, context.address)
        callback.__dict__["_keep_alive"] = context
        return callback

    def _load(self) -> NativeFunction:
        with _compiling:
            if self._compiled is None:
                self._compiled = self._read_or_compile()
        return self._compiled

    def _read_or_compile(self) -> NativeFunction:
        file = kernel_file(self._function)
        if file and (stored := read_kernel(file)):
            return NativeFunction.from_bytes(stored)
        if self._title:
            log.info(f"Compiling {self._title} for this processor. This happens once, and takes a few seconds.")
        (argument,) = inspect.signature(self._function).parameters.values()
        compiled = NativeFunction.compile(self._function, StructType(argument.annotation))
        if file and (stored := compiled.to_bytes()):
            write_kernel(file, stored)
        return compiled


def entry_point(title: str = "") -> Callable[[Callable[[Context], int]], EntryPoint[Context]]:
    """`title` is what the user is told is being compiled; leave it out where that takes no time."""
    return lambda function: EntryPoint(function, title)
