"""One whole Dormand-Prince step as native code for one model, so that a small model's stages stay in registers.

`int64 explicit_step(time, h, rtol, y, frame, knots, stages, y_new, atol, errors)` expects the slope at `y` in the first
row of `stages`. It leaves in `errors` the sums of squared scaled error estimates: of order 5 and 3 for the states,
then for the sensitivities.
"""

from collections.abc import Callable, Mapping
from typing import Any

from llvmlite import ir

from fitsweep.model.codegen import DOUBLE, FUSED, INT32, INT64, Builder, ModuleWriter
from fitsweep.model.dop853 import COUPLING, ERRORS, LAST_STAGE, NODES
from fitsweep.native import PACK

LONGEST_UNROLLED = 12
LARGEST_INLINED = 400


def add_explicit_step(writer: ModuleWriter, rates: Any) -> None:
    instructions = sum(len(block.instructions) for block in rates.blocks)
    rates.attributes.add("alwaysinline" if instructions <= LARGEST_INLINED else "noinline")
    _StepWriter(writer).write(rates)


class _StepWriter:
    def __init__(self, writer: ModuleWriter) -> None:
        self.builder: Builder = writer.declare("explicit_step", 3, 7)
        self.time, self.h, self.rtol, self.y, self.frame, self.knots, *arrays = self.builder.function.args
        self.stages, self.y_new, self.atol, self.errors = arrays
        count = len(writer.states)
        self.size = writer.first_row + count * writer.width
        self.parts = [(0, count, PACK), (writer.first_row, self.size, writer.lanes)]

    def write(self, rates: Any) -> None:
        builder = self.builder
        totals = [[builder.alloca(ir.VectorType(DOUBLE, lanes)) for _ in ERRORS] for _, _, lanes in self.parts]
        for stage in range(1, LAST_STAGE + 1):
            for part in self.parts:
                self._for_each(part, self._advance, COUPLING[stage])
            time = builder.add_product(self.time, self.h, DOUBLE(NODES[stage]))
            builder.call(
                rates, [time, self.y_new, self.frame, self.knots, builder.element(self.stages, stage * self.size)]
            )
        for number, (part, sums) in enumerate(zip(self.parts, totals)):
            for total in sums:
                builder.store(builder.spread(0.0, part[2]), total)
            self._for_each(part, self._add_errors, sums)
            for order, total in enumerate(sums):
                builder.write(self._sum_lanes(builder.load(total), part[2]), self.errors, 2 * number + order)
        builder.ret(INT64(0))

    def _for_each(self, part: tuple[int, int, int], body: Callable[[Any, int, Any], None], argument: Any) -> None:
        if len(range(*part)) <= LONGEST_UNROLLED:
            for index in range(*part):
                body(INT64(index), part[2], argument)
        else:
            with self.builder.loop(*part) as variable:
                body(variable, part[2], argument)

    def _slope(self, stage: int, index: Any, lanes: int) -> Any:
        return self.builder.read(self.stages, self.builder.add(index, INT64(stage * self.size)), lanes)

    def _combine(self, index: Any, lanes: int, weights: Mapping[int, float]) -> Any:
        builder, total = self.builder, None
        for stage, weight in weights.items():
            total = builder.add_product(total, builder.spread(weight, lanes), self._slope(stage, index, lanes))
        return total

    def _advance(self, index: Any, lanes: int, weights: Mapping[int, float]) -> None:
        """The newest slope is added last and on its own, since all else can be done while it is computed."""
        builder, (*older, (stage, weight)) = self.builder, weights.items()
        total = builder.read(self.y, index, lanes)
        if older:
            total = builder.add_product(total, builder.spread(self.h, lanes), self._combine(index, lanes, dict(older)))
        factor = builder.spread(builder.fmul(self.h, DOUBLE(weight)), lanes)
        builder.write(builder.add_product(total, factor, self._slope(stage, index, lanes)), self.y_new, index)

    def _add_errors(self, index: Any, lanes: int, sums: list[Any]) -> None:
        builder = self.builder
        old, new = (builder.math("fabs", builder.read(array, index, lanes)) for array in (self.y, self.y_new))
        larger = builder.select(builder.fcmp_ordered(">", old, new), old, new)
        tolerance = builder.add_product(builder.read(self.atol, index, lanes), builder.spread(self.rtol, lanes), larger)
        # The dividend is h, or NaN if the new value is infinite, which would otherwise excuse any error.
        inverse = builder.fdiv(builder.fadd(builder.fsub(new, new), builder.spread(self.h, lanes)), tolerance)
        for weights, total in zip(ERRORS, sums):
            error = builder.fmul(self._combine(index, lanes, weights), inverse, flags=FUSED)
            builder.store(builder.add_product(builder.load(total), error, error), total)

    def _sum_lanes(self, vector: Any, lanes: int) -> Any:
        terms = [self.builder.extract_element(vector, INT32(lane)) for lane in range(lanes)]
        while len(terms) > 1:
            terms = [self.builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2])]
        return terms[0]
