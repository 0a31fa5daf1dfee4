"""Expression graphs to LLVM functions.

Every function is `int64 f(double time, double *y, double *frame, double *knots, double *out)`.

- `y` holds the states and then, a row for each, their sensitivities to the parameters. `out` has the same form, for
  the function's expressions. The values, and each row, are padded to whole packs, and the chain rule works on a
  vector at a time.
- `frame` holds every other variable, and then the subexpressions that `prepare` computes once per experiment.
- `knots` is the table of input segments.

A function that needs lagged states first calls back to the integrator, which puts them into the frame.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from fitsweep.codegen.ir_builder import DOUBLE, FUSED, INT64, POINTER, Builder, lanes_of
from fitsweep.data.inputs import BEGIN, KNOT_COLUMNS
from fitsweep.model.derivatives import differentiate
from fitsweep.model.graph import ZERO, Node, walk
from fitsweep.model.symbolic import TIME, Lag, symbols_of
from fitsweep.native import PACK, padded

WIDEST_VECTOR = 8
# The frame's exchange for lagged states. From RECALLED come their values, slopes and sensitivities.
RECALL_FUNCTION, RECALL_CONTEXT, RECALL_TIME, RECALLED = range(4)

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"gt": ">", "ge": ">=", "eq": "=="}


def vector_lanes(columns: int) -> int:
    return PACK if padded(columns) % WIDEST_VECTOR else WIDEST_VECTOR


class ModuleWriter:
    """Collects the functions of one model. Call `finish` last, since it adds `prepare`."""

    def __init__(
        self,
        states: Sequence[str],
        fixed: Sequence[str],
        varying: Sequence[str],
        wrt: Sequence[str],
        dynamic_count: int,
        lags: Sequence[Lag],
    ) -> None:
        """Only the first `dynamic_count` of `wrt` act on the states, and so take up room in the rows of `y`."""
        self.module = ir.Module()
        self.states, self.wrt, self.dynamic_count = states, wrt, dynamic_count
        self.lanes = vector_lanes(dynamic_count or len(wrt))
        self.width, self.output_width = (-(-count // self.lanes) * self.lanes for count in (dynamic_count, len(wrt)))
        self.first_row = padded(len(states))
        self._state_index = {name: index for index, name in enumerate(states)}
        self._frame_index = {name: index for index, name in enumerate((*fixed, *varying))}
        self._lags = [lag.name for lag in lags]
        self.recall_slot = len(self._frame_index)
        self._recalled = (*self._lags, *(lag.slope for lag in lags))
        self._frame_index |= {name: index for index, name in enumerate(self._recalled, self.recall_slot + RECALLED)}
        self._lag_rows = self.recall_slot + (RECALLED + len(self._recalled) if lags else 0)
        self._changing = frozenset((TIME, *states, *varying, *self._recalled))
        self._prepared: dict[Node, int] = {}

    @property
    def frame_size(self) -> int:
        return self._lag_rows + len(self._lags) * self.width + len(self._prepared)

    def declare(self, name: str, numbers: Sequence[Any], pointers: int) -> Builder:
        function = ir.Function(self.module, ir.FunctionType(INT64, [*numbers, *[POINTER] * pointers]), name)
        function.attributes.add("nounwind")
        for index, pointer in enumerate(function.args[len(numbers) :]):
            # The call for lagged states writes to the frame, which comes second.
            if index != 1 or not self._lags:
                pointer.add_attribute("noalias")
        return Builder(function.append_basic_block())

    def add_function(self, name: str, expressions: Sequence[Node], width: int = 0, lanes: int = 1) -> Any:
        """With rows of `width` sensitivities. The values are stored `lanes` at a time, with their padding."""
        builder = self.declare(name, [DOUBLE], 4)
        out = builder.function.args[-1]
        if not symbols_of(expressions).isdisjoint(self._recalled):
            self._emit_recall(builder)
        emit = self._emitter(builder, hoist=True)
        for first in range(0, len(expressions), lanes):
            builder.write(
                builder.gather([emit(node) for node in expressions[first : first + lanes]], lanes), out, first
            )
        if width:
            self._emit_chain_rule(builder, expressions, emit, width)
        builder.ret(INT64(0))
        return builder.function

    def add_rates_in_lanes(self, rates: Sequence[Node]) -> Any:
        """Every number is a pack, with an experiment in each lane. Rows have no padding."""
        builder = self.declare("rates_in_lanes", [ir.VectorType(DOUBLE, PACK)], 4)
        # The stages of four experiments do not fit in registers, and spilling them costs more than a call.
        builder.function.attributes.add("noinline")
        _, y, _, _, out = builder.function.args
        emit = self._emitter(builder, hoist=True)
        count = len(rates)
        by_state = [differentiate(rates, name) for name in self.states]
        by_parameter = [differentiate(rates, name) for name in self.wrt[: self.dynamic_count]]
        for row, rate in enumerate(rates):
            builder.write(emit(rate), out, row * PACK)
            for column, partials in enumerate(by_parameter):
                total = None if partials[row] is ZERO else emit(partials[row])
                for state, slopes in enumerate(by_state):
                    if slopes[row] is not ZERO:
                        sensitivity = builder.read(y, (count + state * self.dynamic_count + column) * PACK, PACK)
                        total = builder.add_product(total, emit(slopes[row]), sensitivity)
                builder.write(total or emit(ZERO), out, (count + row * self.dynamic_count + column) * PACK)
        builder.ret(INT64(0))
        return builder.function

    def finish(self) -> str:
        builder = self.declare("prepare", [DOUBLE], 4)
        emit = self._emitter(builder, hoist=False)
        for node, slot in self._prepared.items():
            builder.write(emit(node), builder.function.args[2], slot)
        builder.ret(INT64(0))
        return str(self.module)

    def _emit_recall(self, builder: Builder) -> None:
        time, _, frame, _, _ = builder.function.args
        builder.write(time, frame, self.recall_slot + RECALL_TIME)
        function, context = (
            builder.fptoui(builder.read(frame, self.recall_slot + item), INT64)
            for item in (RECALL_FUNCTION, RECALL_CONTEXT)
        )
        builder.call(builder.inttoptr(function, ir.FunctionType(INT64, [INT64]).as_pointer()), [context])

    def _emit_chain_rule(
        self, builder: Builder, expressions: Sequence[Node], emit: Callable[[Node], Any], width: int
    ) -> None:
        _, y, frame, _, out = builder.function.args
        lanes = self.lanes
        by_state = [differentiate(expressions, name) for name in (*self.states, *self._lags)]
        rows = [(y, self.first_row + state * self.width) for state in range(len(self.states))]
        rows += [(frame, self._lag_rows + lag * self.width) for lag in range(len(self._lags))]
        by_parameter = [differentiate(expressions, name) for name in self.wrt[:width]]
        for row in range(len(expressions)):
            slopes = {j: builder.spread(emit(d[row]), lanes) for j, d in enumerate(by_state) if d[row] is not ZERO}
            for first in range(0, width, lanes):
                total = builder.gather([emit(column[row]) for column in by_parameter[first : first + lanes]], lanes)
                if first < self.width:
                    for state, slope in slopes.items():
                        array, row_start = rows[state]
                        total = builder.add_product(total, slope, builder.read(array, row_start + first, lanes))
                builder.write(total, out, padded(len(expressions)) + row * width + first)

    def _emitter(self, builder: Builder, hoist: bool) -> Callable[[Node], Any]:
        time, y, frame, knots, _ = builder.function.args
        emitted: dict[Node, Any] = {}
        lanes = lanes_of(time)

        def read(array: Any, slot: int) -> Any:
            return builder.read(array, slot * lanes, lanes)

        def is_prepared(node: Node) -> bool:
            return hoist and bool(node.args) and self._changing.isdisjoint(node.symbols)

        def value(node: Node) -> Any:
            if node not in emitted:
                emitted[node] = read(frame, self._prepared.setdefault(node, self.frame_size))
            return emitted[node]

        def emit(root: Node) -> Any:
            for node in walk([root], skip=lambda node: node in emitted or is_prepared(node)):
                if node.args:
                    emitted[node] = _operation(builder, node.op, [value(arg) for arg in node.args], knots)
                elif node.op == "number":
                    emitted[node] = builder.spread(node.value, lanes)
                elif node.name in self._state_index:
                    emitted[node] = read(y, self._state_index[node.name])
                else:
                    emitted[node] = time if node.name == TIME else read(frame, self._frame_index[node.name])
            return value(root)

        return emit


def _operation(builder: Builder, op: str, args: list[Any], knots: Any) -> Any:
    kind, lanes = args[0].type, lanes_of(args[0])
    if op in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[op])(*args, flags=FUSED)
    if op in _COMPARISONS:
        return builder.uitofp(builder.fcmp_ordered(_COMPARISONS[op], *args), kind)
    match op:
        case "neg":
            return builder.fneg(args[0])
        case "finite":
            magnitude = builder.math("fabs", args[0])
            return builder.uitofp(builder.fcmp_ordered("<", magnitude, builder.spread(float("inf"), lanes)), kind)
        case "where" | "kink":
            return builder.select(builder.fcmp_unordered("!=", args[0], builder.spread(0.0, lanes)), args[1], args[2])
        case "knot":
            row, column = (builder.fptosi(arg, INT64) for arg in args)
            return builder.read(knots, builder.add(builder.mul(row, INT64(KNOT_COLUMNS)), column))
        case "segment":
            return builder.call(_segment_search(builder.module), [*args, knots])
    return builder.math(op, *args)


def _segment_search(module: Any) -> Any:
    """Bisection for the last of `count` segments from `first` that begins at or before a time."""
    if "find_segment" in module.globals:
        return module.globals["find_segment"]
    function = ir.Function(module, ir.FunctionType(DOUBLE, [DOUBLE, DOUBLE, DOUBLE, POINTER]), "find_segment")
    function.linkage = "internal"
    time, first, count, knots = function.args
    entry, body, done = (function.append_basic_block() for _ in range(3))
    builder = Builder(entry)
    initial = [builder.fptosi(first, INT64), builder.fptosi(count, INT64)]
    builder.branch(body)
    builder.position_at_end(body)
    low, remaining = builder.phi(INT64), builder.phi(INT64)
    half = builder.lshr(remaining, INT64(1))
    middle = builder.add(low, half)
    begin = builder.read(knots, builder.add(builder.mul(middle, INT64(KNOT_COLUMNS)), INT64(BEGIN)))
    following = [builder.select(builder.fcmp_ordered("<=", begin, time), middle, low), builder.sub(remaining, half)]
    for variable, start, later in zip((low, remaining), initial, following):
        variable.add_incoming(start, entry)
        variable.add_incoming(later, body)
    builder.cbranch(builder.icmp_signed(">", following[1], INT64(1)), body, done)
    builder.position_at_end(done)
    builder.ret(builder.sitofp(following[0], DOUBLE))
    return function
