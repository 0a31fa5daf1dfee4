"""LLVM text to machine code for the processor that runs it."""

import threading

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
            self._context = binding.create_context()
            module = binding.parse_assembly(llvm_text, self._context)
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            module.verify()
            passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
            passes.getModulePassManager().run(module, passes)
            self._engine = binding.create_mcjit_compiler(module, machine)
            self._engine.finalize_object()

    def address(self, function: str) -> int:
        """Zero for a function that the model does not have."""
        return self._engine.get_function_address(function)

    def __del__(self) -> None:
        # The engine's module lives in the context, so the engine has to go first.
        if hasattr(self, "_engine"):
            self._engine.close()
