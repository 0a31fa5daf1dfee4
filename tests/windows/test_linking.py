"""Generated code finds what it calls by name, in the system's own libraries. A name that is missing crashes."""

import ctypes
import math

from pytest import approx

from fitsweep.codegen.jit import MachineCode
from fitsweep.model.derivatives import SLOPES
from simulating import Simulated

# Windows makes a function with more than a page of stack call __chkstk.
LARGE_FRAME = """
define i64 @echo(i64 %value) {
  %frame = alloca [10000 x i64]
  %slot = getelementptr i64, ptr %frame, i64 %value
  store volatile i64 %value, ptr %slot
  %result = load volatile i64, ptr %slot
  ret i64 %result
}
"""


def test_every_function_of_a_formula():
    formulas = [f"{name}({'1 + a' if name == 'acosh' else 'a'})" for name in SLOPES]
    # LLVM turns some of these into calls of other functions.
    formulas += ["atan2(a, 2)", "floor(a)", "pow(a, a)", "pow(2, a)", "pow(10, a)", "sin(a)*cos(a)", "pow(a, 1/3)"]
    outputs = {f"y{number}": f"{formula} + time" for number, formula in enumerate(formulas)}
    simulated = Simulated({"outputs": outputs}, {"a": 0.3}, [0.0], list(outputs))
    assert simulated.values[0] == approx([eval(formula, {**vars(math), "a": 0.3}) for formula in formulas], rel=1e-14)


def test_a_function_with_a_large_frame():
    code = MachineCode(LARGE_FRAME)
    assert ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(code.address("echo"))(7) == 7
