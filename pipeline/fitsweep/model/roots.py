"""Lets a quantity under a root run out, as the level of a tank does under `-k*sqrt(level)`.

It reaches zero in finite time, and every integrator overshoots by a little. The root of such an overshoot is taken as
zero. It is an overshoot if the equations, with that root at zero, do not drive the quantity further down. If they do,
or if it is negative from the start, the model is at fault, and the result is NaN.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from fitsweep.model.derivatives import directional_derivative
from fitsweep.model.graph import ZERO, Node, apply, substitute, symbol, walk, where
from fitsweep.model.switches import FrozenRates
from fitsweep.model.symbolic import TIME, SymbolicModel


def guard_roots(model: SymbolicModel, frozen: FrozenRates) -> tuple[FrozenRates, tuple[Node, ...]]:
    """The rates, and the outputs followed by the noise formulas."""
    outputs = (*model.outputs, *model.noise)
    states = frozenset(model.states)
    unforeseeable = {TIME, *(lag.name for lag in model.lags), *(switch.mode for switch in frozen.switches)}

    def roots_in(nodes: Sequence[Node]) -> list[Node]:
        # Under a condition, as in `sqrt(x) if x > 0 else sqrt(-x)`, a negative value is the user's to handle.
        unconditional = walk(nodes, skip=lambda node: node.op in ("where", "kink"))
        roots = (node for node in unconditional if node.op in ("sqrt", "pow") and node.args[0].op != "kink")
        return [root for root in roots if root.args[0].symbols & states and not root.args[0].symbols & unforeseeable]

    roots = roots_in(frozen.rates)
    if not roots:
        return frozen, outputs
    guards = {root: _is_overshot(root) for root in roots}
    rates = _guarded(frozen.rates, guards)
    bases = _guarded([root.args[0] for root in roots], guards)
    overshot = _guarded(list(guards.values()), guards)
    drifts = directional_derivative(bases, dict(zip(frozen.states, rates)))
    rates[0] += _nan_if([is_below * apply("gt", 0, drift) for is_below, drift in zip(overshot, drifts)])
    at_start = substitute(overshot, dict(zip(map(symbol, frozen.states), frozen.initial)))
    initial = (frozen.initial[0] + _nan_if(at_start), *frozen.initial[1:])

    running_out = {_moving_factor(root.args[0], states) for root in roots}
    for root in roots_in(outputs):
        if root not in guards and (factor := _moving_factor(root.args[0], states)) in running_out:
            guards[root] = _is_overshot(root) * apply("gt", 0, factor)
    return replace(frozen, rates=tuple(rates), initial=initial), tuple(_guarded(outputs, guards))


def _is_overshot(root: Node) -> Node:
    is_negative = apply("gt", 0, root.args[0])
    if root.op == "sqrt":
        return is_negative
    exponent = root.args[1]
    return is_negative * (apply("gt", exponent, 0) * apply("gt", exponent, apply("floor", exponent)))


def _guarded(nodes: Sequence[Node], guards: dict[Node, Node]) -> list[Node]:
    """With each root zero where its guard holds. Roots within roots are guarded too."""
    done: dict[Node, Node] = {}
    for node in walk(nodes):
        done[node] = apply(node.op, *(done[arg] for arg in node.args)) if node.args else node
        if node in guards:
            done[node] = where(substitute([guards[node]], done)[0], 0, done[node])
    return [done[node] for node in nodes]


def _nan_if(conditions: Sequence[Node]) -> Node:
    return where(sum(conditions, ZERO), math.nan, 0)


def _moving_factor(node: Node, states: frozenset[str]) -> Node:
    """`h` of `2*g*h/area`."""
    if node.op in ("mul", "div") and states.isdisjoint(node.args[1].symbols):
        return _moving_factor(node.args[0], states)
    if node.op == "mul" and states.isdisjoint(node.args[0].symbols):
        return _moving_factor(node.args[1], states)
    return node
