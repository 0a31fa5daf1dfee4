"""Compiles the kernels that an entry point calls as part of it, rather than each on its own.

`numba.njit` optimises every function and emits its machine code together with all that it calls, so a call tree ten
deep is compiled ten times over. Here a callee stops at LLVM IR, and only the entry point goes further. That makes the
first run several times shorter, at the price of leaning on numba's compiler classes.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin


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
    """Let kernels call this plain Python function. The loops of a `compact` one are not unrolled."""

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
