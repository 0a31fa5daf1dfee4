"""One test for each use of numba that its documentation does not cover. They say what a new release has broken."""

import ast
import re
import time
from pathlib import Path

import numpy as np
import pytest
from llvmlite import binding
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

import fitsweep
from fitsweep.arrays import Matrix
from fitsweep.native import Struct, inline_kernel, kernel, seconds_now, short_loop_kernel
from fitsweep.native.numba_internals import (
    NativeFunction,
    array_data,
    compilation_target,
    register_attributes,
)
from fitsweep.native.structs import StructType
from fitsweep.native.unfused import unfused_kernel


class Box(Struct):
    number: float
    matrix: Matrix


def run(function, number=0.0):
    box = Box(number=number, matrix=np.arange(12.0).reshape(3, 4))
    compiled = NativeFunction.compile(function, StructType(Box))
    return compiled.call(box.address), box, compiled


def test_compiled_code_divides_by_zero_without_raising_and_counts_no_references():
    def invert(box):
        row = box.matrix[1]
        row[0] = 1 / box.number
        return 5

    result, box, compiled = run(invert)
    assert (result, box.matrix[1, 0]) == (5, np.inf)
    assert "NRT_" not in compiled._library.get_llvm_str()


def test_compiled_code_survives_as_bytes():
    _, box, compiled = run(lambda box: int(2 * box.number), 21.0)
    loaded = NativeFunction.from_bytes(compiled.to_bytes())
    assert loaded.call(box.address) == 42


def test_code_that_holds_an_address_is_not_turned_into_bytes():
    large = np.ones(1_000_000)
    result, _, compiled = run(lambda box: int(large[int(box.number)]), 7.0)
    assert result == 1 and compiled.to_bytes() is None


def test_the_target_names_this_processor():
    assert binding.get_host_cpu_name() in compilation_target()


def test_attributes_are_typed_by_name():
    class Letters(types.Type):
        pass

    register_model(Letters)(models.OpaqueModel)
    register_attributes(Letters, lambda owner, name: types.int64)
    lower_getattr_generic(Letters)(lambda context, _, owner, value, name: context.get_constant(types.int64, len(name)))
    compiled = NativeFunction.compile(lambda letters: letters.seventh + letters.one, Letters("letters"))
    assert compiled.call(None) == 10


def test_the_data_of_an_array_is_its_first_element():
    @intrinsic
    def first(typing_context, array):
        return types.float64(array), lambda context, builder, _, values: builder.load(
            array_data(context, builder, array, values[0])
        )

    assert run(lambda box: int(first(box.matrix[2])))[0] == 8


def test_a_borrowed_array_has_the_shape_and_strides_of_numpys():
    def describe(box):
        matrix = box.matrix
        matrix[0, 0], matrix[0, 1] = matrix.shape
        matrix[0, 2], matrix[0, 3] = matrix.strides
        return int(matrix[:, 1][2]) + 100 * matrix.size

    result, box, _ = run(describe)
    assert result == 1209 and box.matrix[0].tolist() == [*box.matrix.shape, *box.matrix.strides]


@pytest.mark.parametrize(
    ("decorator", "attributes"), [(kernel, []), (inline_kernel, ["alwaysinline"]), (short_loop_kernel, ["optsize"])]
)
def test_a_subroutine_is_called_with_any_types_and_carries_its_attributes(monkeypatch, decorator, attributes):
    modules, add_ir_module = [], JITCodeLibrary.add_ir_module

    def watched(library, module):
        modules.append(str(module))
        add_ir_module(library, module)

    monkeypatch.setattr(JITCodeLibrary, "add_ir_module", watched)
    triple = decorator(lambda x: 3 * x)
    assert run(lambda box: int(triple(box.number)) + triple(2), 4.0)[0] == 18
    assert [word for word in ("alwaysinline", "optsize") if word in "".join(modules)] == attributes


def test_a_subroutine_gets_no_machine_code_of_its_own(monkeypatch):
    emitted, add_module = [], binding.ExecutionEngine.add_module

    def watched(engine, module):
        emitted.append(module.name)
        add_module(engine, module)

    monkeypatch.setattr(binding.ExecutionEngine, "add_module", watched)
    callee = kernel(lambda x: x + 1)
    assert run(lambda box: callee(1))[0] == 2
    assert len(emitted) == 1


def test_a_subroutine_keeps_its_own_rounding():
    @unfused_kernel
    def square_less_one(x):
        return x * x - 1

    def apply(box):
        box.number = square_less_one(box.number)
        return 0

    assert run(apply, 1 + 2**-30)[1].number == 2**-29  # fused, it would keep 2**-60


def test_the_clock_is_found_in_the_c_library():
    def read(box):
        box.number = seconds_now()
        return 0

    before = time.time()
    # Windows' clocks tick at different rates.
    assert before - 0.1 < run(read)[1].number < time.time() + 0.1


def test_no_other_module_imports_undocumented_parts():
    package, found = Path(fitsweep.__file__).parent, set()
    documented = re.compile(r"numba(\.(types|from_dtype|extending\.\w+|core\.cgutils))?|llvmlite(\.(ir|binding))?")
    for file in package.rglob("*.py"):
        text = file.read_text("utf-8")
        for node in ast.walk(ast.parse(text)) if re.search("numba|llvmlite", text) else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [prefix + alias.name for alias in node.names]
                if any(name.startswith(("numba", "llvmlite")) and not documented.fullmatch(name) for name in names):
                    found.add(file.name)
    assert found == {"numba_internals.py"}
