"""Every use of numba that its documentation does not cover. Any release of numba may break these.

Each has a test in tests/native/test_numba_internals.py, and pyproject.toml admits only releases that pass them.
Elsewhere fitsweep uses `numba.extending`, `numba.types`, `cgutils` and llvmlite's public interface.
"""

import ctypes
import functools
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import numba
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import infer_getattr, lower_builtin
from numba.np.arrayobj import populate_array


class NativeFunction:
    """Machine code for `int64 f(void *)`. It stays valid for as long as this object lives."""

    def __init__(self, library: Any, symbol: str) -> None:
        self._library = library
        self._symbol = symbol
        self.address: int = library.get_pointer_to_function(symbol)
        self.call = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(self.address)

    @classmethod
    def compile(cls, function: Callable[..., int], argument_type: Any) -> "NativeFunction":
        """Without numba's runtime, so that nothing allocates or counts references."""
        options = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
        compiled = numba.cfunc(types.int64(argument_type), **options)(function)
        return cls(compiled._library, compiled.native_name)

    @classmethod
    def from_bytes(cls, stored: bytes) -> "NativeFunction":
        """numba's own cache first imports all that numba can compile, which takes longer than a small sweep's fits."""
        symbol, library = pickle.loads(stored)
        with global_compiler_lock:
            return cls(cpu_target.target_context.codegen().unserialize_library(library), symbol)

    def to_bytes(self) -> bytes | None:
        """None if the code holds addresses, which would mean nothing to another process."""
        if self._library.has_dynamic_globals:
            return None
        with global_compiler_lock:
            return pickle.dumps((self._symbol, self._library.serialize_using_object_code()))


def compilation_target() -> str:
    """The system and processor that numba compiles for, which its own settings may change."""
    return repr(cpu_target.target_context.codegen().magic_tuple())


def register_attributes(owner: type, type_of: Callable[[Any, str], Any]) -> None:
    """Type every attribute of the numba types of class `owner`, as `type_of(owner_type, name)`."""

    @infer_getattr
    class Attributes(AttributeTemplate):
        key = owner

        def generic_resolve(self, owner_type: Any, name: str) -> Any:
            return type_of(owner_type, name)


def array_data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """Emit the pointer to an array's first element."""
    return context.make_array(kind)(context, builder, array).data


def borrowed_array(context: Any, builder: Any, kind: Any, data: Any, shape: Sequence[Any]) -> Any:
    """Emit an array in C order, over memory that somebody else owns."""
    strides = [context.get_constant(types.intp, kind.dtype.bitwidth // 8)]
    for extent in reversed(shape[1:]):
        strides.insert(0, builder.mul(extent, strides[0]))
    array = context.make_array(kind)(context, builder)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


class _Unoptimised(JITCodeLibrary):
    compact = False

    def add_ir_module(self, module: Any) -> None:
        if self.compact:
            for function in module.functions:
                if function.blocks:
                    function.attributes.add("optsize")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def register_subroutine(function: Callable[..., Any], inline: bool, fastmath: set[str], compact: bool = False) -> None:
    """Let kernels call this plain Python function. The loops of a `compact` one are not unrolled.

    `numba.njit` optimises every function and emits its machine code together with all that it calls, so a call tree
    ten deep is compiled ten times over. Here a callee stops at LLVM IR, and only the entry point goes further. That
    makes the first run several times shorter.
    """

    @functools.cache
    def compiled(argument_types: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt = False
        flags.error_model = "numpy"
        flags.forceinline = inline
        flags.fastmath = FastMathOptions(fastmath)
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Unoptimised(target.codegen(), function.__qualname__)
        library.compact = compact
        return compiler.compile_extra(typing, target, function, argument_types, None, flags, {}, library)

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            return compiled(tuple(map(types.unliteral, arguments))).signature

    infer_global(function, types.Function(Template))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compiled(tuple(signature.args))
        context.add_linking_libs([result.library])
        if not inline:
            context.declare_function(builder.module, result.fndesc).attributes.add("noinline")
        return context.call_internal_no_propagate(builder, result.fndesc, signature, values)[1]
