"""LLVM text to machine code for the processor that runs it."""

import threading
import weakref
from typing import Any

from llvmlite import binding

from fitsweep.native.cache import processor

_compiling = threading.Lock()


class MachineCode:
    """The addresses stay valid for as long as this object lives."""

    def __init__(self, llvm_text: str) -> None:
        with _compiling:
            binding.initialize_native_target()
            binding.initialize_native_asmprinter()
            cpu, features = processor()
            target = binding.Target.from_triple(binding.get_process_triple())
            machine = target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)
            context = binding.create_context()
            module = binding.parse_assembly(llvm_text, context)
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            module.verify()
            passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
            passes.getModulePassManager().run(module, passes)
            self._engine = binding.create_mcjit_compiler(module, machine)
            weakref.finalize(self, _release, self._engine, context).atexit = False
            self._engine.finalize_object()

    def address(self, function: str) -> int:
        """Zero for a function that the model does not have."""
        return self._engine.get_function_address(function)


def _release(engine: Any, context: Any) -> None:
    """The engine's module lives in the context, so the engine goes first. The garbage collector keeps no order."""
    engine.close()
    context.close()
