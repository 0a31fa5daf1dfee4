"""One whole Dormand-Prince step as native code for one model, so that a small model's stages stay in registers.

`int64 explicit_step(rtol, time, h, y, frame, knots, stages, y_new, atol, errors)` expects the slope at `y` in the first
row of `stages`. It leaves in `errors` the sums of squared scaled error estimates: of order 5 and 3 for the states,
then for the sensitivities. `atol` ends with each state's variation; see `simulate.tolerances`.
`explicit_step_in_lanes` has a pack of lanes for every number but `rtol`, and takes `time` and `h` by address.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from llvmlite import ir

from fitsweep.codegen.dop853_tableau import COUPLING, ERRORS, LAST_STAGE, NODES
from fitsweep.codegen.functions import ModuleWriter
from fitsweep.codegen.ir_builder import DOUBLE, FUSED, INT32, INT64, Builder, lanes_of
from fitsweep.model.graph import Node
from fitsweep.native import PACK

LONGEST_UNROLLED = 12
LARGEST_INLINED = 400
# A state's relative tolerance applies to at most this many times the range that it covers.
VARIATION_FACTOR = 10.0


def add_explicit_step(writer: ModuleWriter, rates: Any) -> None:
    instructions = sum(len(block.instructions) for block in rates.blocks)
    rates.attributes.add("alwaysinline" if instructions <= LARGEST_INLINED else "noinline")
    builder = writer.declare("explicit_step", [DOUBLE] * 3, 7)
    rtol, time, h, *arrays = builder.function.args
    size = writer.first_row + len(writer.states) * writer.width
    blocks = [(0, len(writer.states), PACK), (writer.first_row, size, writer.lanes)]
    for index, total in enumerate(_StepWriter(builder, blocks, rtol, time, h, *arrays[:-1]).write(rates)):
        builder.write(_sum_lanes(builder, total), arrays[-1], index)
    builder.ret(INT64(0))


def add_step_in_lanes(writer: ModuleWriter, rates: Sequence[Node]) -> None:
    builder = writer.declare("explicit_step_in_lanes", [DOUBLE], 9)
    rtol, times, steps, *arrays = builder.function.args
    time, h = builder.read(times, 0, PACK), builder.read(steps, 0, PACK)
    of_states = len(rates) * PACK
    blocks = [(0, of_states, PACK), (of_states, of_states * (1 + writer.dynamic_count), PACK)]
    step = _StepWriter(builder, blocks, rtol, time, h, *arrays[:-1])
    for index, total in enumerate(step.write(writer.add_rates_in_lanes(rates))):
        builder.write(total, arrays[-1], index * PACK)
    builder.ret(INT64(0))


class _StepWriter:
    """A block is the states or the sensitivities: where it begins and ends in `y`, and how many are taken at a time."""

    def __init__(self, builder: Builder, blocks: list[tuple[int, int, int]], *arguments: Any) -> None:
        self.builder, self.blocks, self.size = builder, blocks, blocks[-1][1]
        self.rtol, self.time, self.h, self.y, self.frame, self.knots, self.stages, self.y_new, self.atol = arguments

    def write(self, rates: Any) -> list[Any]:
        """Returns the four sums of squared errors, each still a vector."""
        builder = self.builder
        totals = [[builder.alloca(ir.VectorType(DOUBLE, lanes)) for _ in ERRORS] for _, _, lanes in self.blocks]
        for stage in range(1, LAST_STAGE + 1):
            for block in self.blocks:
                self._for_each(block, self._advance, COUPLING[stage])
            time = builder.add_product(self.time, self.h, builder.spread(NODES[stage], lanes_of(self.h)))
            builder.call(
                rates, [time, self.y_new, self.frame, self.knots, builder.element(self.stages, stage * self.size)]
            )
        for block, sums in zip(self.blocks, totals):
            for total in sums:
                builder.store(builder.spread(0.0, block[2]), total)
            self._for_each(block, self._add_errors, (sums, block is self.blocks[0]))
        return [builder.load(total) for sums in totals for total in sums]

    def _for_each(self, block: tuple[int, int, int], body: Callable[[Any, int, Any], None], argument: Any) -> None:
        if len(range(*block)) <= LONGEST_UNROLLED:
            for index in range(*block):
                body(INT64(index), block[2], argument)
        else:
            with self.builder.loop(*block) as variable:
                body(variable, block[2], argument)

    def _slope(self, stage: int, index: Any, lanes: int) -> Any:
        return self.builder.read(self.stages, self.builder.add(index, INT64(stage * self.size)), lanes)

    def _combine(self, index: Any, lanes: int, weights: Mapping[int, float]) -> Any:
        builder, total = self.builder, None
        for stage, weight in weights.items():
            total = builder.add_product(total, builder.spread(weight, lanes), self._slope(stage, index, lanes))
        return total

    def _advance(self, index: Any, lanes: int, weights: Mapping[int, float]) -> None:
        """The newest slope is added last and on its own, since all else can be done while it is computed."""
        builder = self.builder
        *older, (stage, weight) = weights.items()
        total = builder.read(self.y, index, lanes)
        if older:
            total = builder.add_product(total, builder.spread(self.h, lanes), self._combine(index, lanes, dict(older)))
        factor = builder.spread(builder.fmul(self.h, builder.spread(weight, lanes_of(self.h))), lanes)
        builder.write(builder.add_product(total, factor, self._slope(stage, index, lanes)), self.y_new, index)

    def _add_errors(self, index: Any, lanes: int, block: tuple[list[Any], bool]) -> None:
        builder, (sums, is_states) = self.builder, block
        before, new = (builder.read(array, index, lanes) for array in (self.y, self.y_new))
        larger = self._extreme(">", builder.math("fabs", before), builder.math("fabs", new))
        if is_states:
            moved = builder.fmul(
                builder.math("fabs", builder.fsub(new, before)), builder.spread(VARIATION_FACTOR, lanes)
            )
            variation = builder.read(self.atol, builder.add(index, INT64(self.size)), lanes)
            larger = self._extreme("<", larger, self._extreme(">", moved, variation))
        tolerance = builder.add_product(builder.read(self.atol, index, lanes), builder.spread(self.rtol, lanes), larger)
        # The dividend is h, or NaN if the new value is infinite, which would otherwise excuse any error.
        inverse = builder.fdiv(builder.fadd(builder.fsub(new, new), builder.spread(self.h, lanes)), tolerance)
        for weights, total in zip(ERRORS, sums):
            error = builder.fmul(self._combine(index, lanes, weights), inverse, flags=FUSED)
            builder.store(builder.add_product(builder.load(total), error, error), total)

    def _extreme(self, comparison: str, a: Any, b: Any) -> Any:
        return self.builder.select(self.builder.fcmp_ordered(comparison, a, b), a, b)


def _sum_lanes(builder: Builder, vector: Any) -> Any:
    terms = [builder.extract_element(vector, INT32(lane)) for lane in range(lanes_of(vector))]
    while len(terms) > 1:
        terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2])]
    return terms[0]
