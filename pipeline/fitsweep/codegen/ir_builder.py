"""LLVM instructions that work alike on a double and on a vector of doubles."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
POINTER = DOUBLE.as_pointer()
FUSED = ("contract",)

_INTRINSICS = {"sqrt", "floor", "fabs"}


def lanes_of(value: Any) -> int:
    return getattr(value.type, "count", 1)


class Builder(ir.IRBuilder):
    """Adds loads, stores and loops over doubles and vectors of doubles."""

    def element(self, array: Any, index: Any, lanes: int = 1) -> Any:
        pointer = self.gep(array, [INT64(index) if isinstance(index, int) else index], inbounds=True)
        return pointer if lanes == 1 else self.bitcast(pointer, ir.VectorType(DOUBLE, lanes).as_pointer())

    def read(self, array: Any, index: Any, lanes: int = 1) -> Any:
        return self.load(self.element(array, index, lanes), align=8)

    def write(self, value: Any, array: Any, index: Any) -> None:
        self.store(value, self.element(array, index, lanes_of(value)), align=8)

    def spread(self, value: Any, lanes: int) -> Any:
        """A double, or a Python float, in every lane. A vector stays as it is."""
        if isinstance(value, float):
            return DOUBLE(value) if lanes == 1 else ir.VectorType(DOUBLE, lanes)([value] * lanes)
        if lanes == lanes_of(value):
            return value
        first = self.insert_element(ir.VectorType(DOUBLE, lanes)(ir.Undefined), value, INT32(0))
        return self.shuffle_vector(first, first, ir.VectorType(INT32, lanes)([0] * lanes))

    def gather(self, values: Sequence[Any], lanes: int) -> Any:
        """Doubles as a vector, with zeros after them."""
        vector = self.spread(0.0, lanes)
        for lane, value in enumerate(values):
            if getattr(value, "constant", None) != 0.0:
                vector = value if lanes == 1 else self.insert_element(vector, value, INT32(lane))
        return vector

    def add_product(self, total: Any | None, a: Any, b: Any) -> Any:
        product = self.fmul(a, b, flags=FUSED)
        return product if total is None else self.fadd(total, product, flags=FUSED)

    def math(self, name: str, *arguments: Any) -> Any:
        kind = arguments[0].type
        if name in _INTRINSICS:
            name = f"llvm.{name}.{'f64' if kind == DOUBLE else f'v{kind.count}f64'}"
        elif kind != DOUBLE:
            by_lane = (
                [self.extract_element(vector, INT32(lane)) for vector in arguments] for lane in range(kind.count)
            )
            return self.gather([self.math(name, *numbers) for numbers in by_lane], kind.count)
        if name not in self.module.globals:
            function = ir.Function(self.module, ir.FunctionType(kind, [kind] * len(arguments)), name)
            function.attributes.add("readnone")
            function.attributes.add("nounwind")
        return self.call(self.module.globals[name], arguments)

    @contextmanager
    def loop(self, first: int, stop: int, stride: int) -> Iterator[Any]:
        before, body, after = self.block, self.append_basic_block(), self.append_basic_block()
        self.branch(body)
        self.position_at_end(body)
        index = self.phi(INT64)
        index.add_incoming(INT64(first), before)
        yield index
        following = self.add(index, INT64(stride))
        index.add_incoming(following, self.block)
        self.cbranch(self.icmp_signed("<", following, INT64(stop)), body, after)
        self.position_at_end(after)
