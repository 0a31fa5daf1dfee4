"""Expressions as a graph in which equal subexpressions are one node.

Sharing keeps a model and its derivatives about as large as the formulas that the user wrote, however deeply
definitions nest, and the arithmetic stays in the user's order. Truth values are the numbers 1 and 0.
"""

from __future__ import annotations

import math
import operator
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping

HIGHEST_EXPANDED_POWER = 16

_FOLDABLE: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": math.pow,
    "gt": operator.gt,
    "ge": operator.ge,
    "eq": operator.eq,
}


class Node:
    """Build these with `number`, `symbol`, `apply` and the arithmetic operators; equal nodes are identical."""

    __slots__ = ("__weakref__", "args", "name", "op", "symbols", "value")

    def __init__(self, op: str, args: tuple[Node, ...], name: str, value: float) -> None:
        self.op, self.args, self.name, self.value = op, args, name, value
        self.symbols: frozenset[str] = frozenset([name]) if name else frozenset().union(*(arg.symbols for arg in args))

    def __add__(self, other: Node | float) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("sub", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("mul", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("div", other, self)

    def __neg__(self) -> Node:
        return apply("neg", self)


_nodes: weakref.WeakValueDictionary[tuple[object, ...], Node] = weakref.WeakValueDictionary()
_interning = threading.Lock()


def _intern(op: str, args: tuple[Node, ...] = (), name: str = "", value: float = 0.0) -> Node:
    key = (op, name, value.hex(), *map(id, args))
    with _interning:
        node = _nodes.get(key)
        if node is None:
            node = _nodes[key] = Node(op, args, name, value)
    return node


def number(value: float) -> Node:
    return _intern("number", value=float(value) + 0.0)


def symbol(name: str) -> Node:
    return _intern("symbol", name=name)


ZERO, ONE = number(0), number(1)


def apply(op: str, *operands: Node | float) -> Node:
    args = tuple(operand if isinstance(operand, Node) else number(operand) for operand in operands)
    if op in _FOLDABLE and all(arg.op == "number" for arg in args):
        try:
            return number(_FOLDABLE[op](*(arg.value for arg in args)))
        except (ArithmeticError, ValueError):
            pass  # Native code gives the infinity or NaN, if that branch is ever taken.
    return _simplified(op, *args) or _intern(op, args)


def where(condition: Node, if_true: Node | float, if_false: Node | float) -> Node:
    return apply("where", condition, if_true, if_false)


def _simplified(op: str, a: Node, b: Node = ZERO, c: Node = ZERO) -> Node | None:
    match op:
        case "add" | "sub" if b is ZERO:
            return a
        case "add" | "sub" if a is ZERO:
            return b if op == "add" else -b
        case "mul" | "div" if b is ONE or a is ZERO:
            return a
        case "mul" if a is ONE or b is ZERO:
            return b
        case "neg" if a.op == "neg":
            return a.args[0]
        case "where" if a.op == "number" or b is c:
            return c if a is ZERO else b
        case "pow" if b.op == "number":
            return _constant_power(a, b.value)
    return None


def _constant_power(base: Node, exponent: float) -> Node | None:
    if exponent == 0.5:
        return apply("sqrt", base)
    if not exponent.is_integer() or abs(exponent) > HIGHEST_EXPANDED_POWER:
        return None
    if exponent <= 0:
        return ONE if exponent == 0 else 1 / apply("pow", base, -exponent)
    root = apply("pow", base, exponent // 2)
    return root * root * base if exponent % 2 else root * root


def walk(roots: Iterable[Node], skip: Callable[[Node], bool] = lambda node: False) -> list[Node]:
    """Every node under `roots` once, arguments before their users; skipped nodes are neither listed nor entered."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, entered = stack.pop()
        if entered:
            order.append(node)
        elif node not in seen and not skip(node):
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return order


def substitute(roots: Iterable[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    roots = list(roots)
    done = dict(replacements)
    for node in walk(roots, skip=replacements.__contains__):
        done[node] = apply(node.op, *(done[arg] for arg in node.args)) if node.args else node
    return [done[root] for root in roots]
