"""The equations of quasilinearization: a chain of trajectories, each linearised about the one before it."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from fitsweep.model.derivatives import directional_derivative
from fitsweep.model.graph import Node, substitute, symbol, walk
from fitsweep.model.symbolic import SymbolicModel


def earlier_name(name: str, link: int) -> str:
    return f"@{link}:{name}"


@functools.lru_cache(maxsize=8)
def linearised_chain(model: SymbolicModel, free: tuple[str, ...], length: int) -> SymbolicModel:
    """Trajectory 0 solves the model itself. The last keeps the model's names, and is linear in its `free` parameters.

    The parameters of the others are constants, named by `earlier_name`.
    """
    moving = (*model.states, *free)

    def named(name: str, link: int) -> str:
        return name if link == length else earlier_name(name, link)

    def in_link(nodes: Sequence[Node], link: int) -> list[Node]:
        about = max(link - 1, 0)
        values = substitute(nodes, {symbol(name): symbol(named(name, about)) for name in moving})
        if link == 0:
            return values
        changes = {named(name, about): symbol(named(name, link)) - symbol(named(name, about)) for name in moving}
        return [value + change for value, change in zip(values, directional_derivative(values, changes))]

    links = range(length + 1)
    return replace(
        model,
        states=tuple(named(state, link) for link in links for state in model.states),
        rates=tuple(rate for link in links for rate in in_link(model.rates, link)),
        initial=tuple(value for link in links for value in in_link(model.initial, link)),
        outputs=tuple(in_link(model.outputs, length)),
    )


def has_moving_jump(model: SymbolicModel, free: Sequence[str], jumping_inputs: bool) -> bool:
    """Whether the rates may jump at a moment that depends on the states or parameters, which linearising misses."""
    moving = {*model.states, *free}
    nodes = walk(model.rates)
    kinks = {node.args[0] for node in nodes if node.op == "kink"}
    jumps = ("gt", "ge", "floor", "segment") if jumping_inputs else ("gt", "ge", "floor")
    return any(node.op in jumps and node not in kinks and not moving.isdisjoint(node.symbols) for node in nodes)
