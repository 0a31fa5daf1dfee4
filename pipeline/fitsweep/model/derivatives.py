"""Exact derivatives of expression graphs, by the chain rule applied node by node."""

import math
from collections.abc import Callable, Mapping, Sequence

from fitsweep.model.graph import ONE, ZERO, Node, apply, walk, where


def _zero_at_zero(base: Node, slope: Node) -> Node:
    """An infinite slope at exactly zero would turn a sensitivity that is itself zero into NaN."""
    return where(apply("eq", base, 0) * (1 - apply("finite", slope)), 0, slope)


# The slope of each function of one argument, given the argument x and the value y.
SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "exp": lambda x, y: y,
    "expm1": lambda x, y: apply("exp", x),
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "log2": lambda x, y: 1 / (x * math.log(2)),
    "log10": lambda x, y: 1 / (x * math.log(10)),
    "sqrt": lambda x, y: where(apply("eq", x, 0), 0, 0.5 / y),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda x, y: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: apply("pow", apply("cosh", x), -2),
    "asinh": lambda x, y: 1 / apply("sqrt", x * x + 1),
    "acosh": lambda x, y: 1 / apply("sqrt", x * x - 1),
    "atanh": lambda x, y: 1 / (1 - x * x),
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * apply("exp", -(x * x)),
    "erfc": lambda x, y: -2 / math.sqrt(math.pi) * apply("exp", -(x * x)),
}

_PIECEWISE_CONSTANT = {"gt", "ge", "eq", "finite", "floor", "segment", "knot"}
_CAN_BE_INFINITE = {"exp", "expm1", "pow", "cosh", "sinh", "div", "log"}


def differentiate(roots: Sequence[Node], name: str) -> list[Node]:
    return directional_derivative(roots, {name: ONE})


def directional_derivative(roots: Sequence[Node], direction: Mapping[str, Node]) -> list[Node]:
    """The sum over the named symbols of the derivative with respect to each, times its entry in `direction`."""
    names = frozenset(direction)
    changes: dict[Node, Node] = {}
    unbounded: set[Node] = set()
    for node in walk(roots, skip=lambda node: node.op in _PIECEWISE_CONSTANT or names.isdisjoint(node.symbols)):
        if node.op in _CAN_BE_INFINITE or not unbounded.isdisjoint(node.args):
            unbounded.add(node)
        if node.op == "symbol":
            changes[node] = direction[node.name]
            continue
        change = _chain_rule(node, *(changes.get(arg, ZERO) for arg in node.args))
        # 1/(1 + exp(800)) and exp(-k/0) are flat, though the chain rule multiplies zero by infinity there.
        if node.op in ("div", "exp") and node.args[-1] in unbounded:
            change = where(apply("finite", node.args[-1]), change, 0)
        changes[node] = change
    return [changes.get(root, ZERO) for root in roots]


def _chain_rule(node: Node, da: Node, db: Node = ZERO, dc: Node = ZERO) -> Node:
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "add" | "sub":
            return apply(node.op, da, db)
        case "neg":
            return -da
        case "mul":
            return 2 * a * da if a is b else da * b + a * db
        case "div":
            return (da - node * db) / b
        case "where" | "kink":
            return where(a, db, dc)
        case "pow":
            by_base = _zero_at_zero(a, b * apply("pow", a, b - 1))
            return by_base * da + _zero_at_zero(a, node * apply("log", a)) * db
        case "atan2":
            return (b * da - a * db) / (a * a + b * b)
    return SLOPES[node.op](a, node) * da
