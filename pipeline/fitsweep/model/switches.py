"""Finds the kinks and jumps of the rates, and freezes them so that an integrator sees smooth equations.

A comparison, a floor, or the choice of a segment of a tabulated input is a whole number that changes when its
argument leaves an interval. In the frozen rates each is a mode: a variable that only the integrator changes, between
steps. With the inner modes frozen, `mod(time, 24) < 0.1` and `abs(time - 5) < 0.1` have arguments linear in time, so
the moment of the next switch is known exactly. Other arguments are watched after every step.
"""

import math
from dataclasses import dataclass

from fitsweep.data.inputs import BEGIN, END
from fitsweep.model.derivatives import differentiate
from fitsweep.model.graph import ZERO, Node, apply, number, symbol, walk, where
from fitsweep.model.symbolic import TIME, SymbolicModel, symbols_of

DISCRETE = ("gt", "ge", "floor", "segment")


@dataclass(frozen=True)
class Switch:
    mode: str
    live: Node  # what the mode should be now, given the modes before it
    argument: Node
    lower: Node  # the mode holds while the argument is between lower and upper
    upper: Node
    scheduled: bool  # the argument is linear in time


@dataclass(frozen=True)
class FrozenRates:
    """`states` may be longer than the model's: see `_pacing_rates`."""

    states: tuple[str, ...]
    rates: tuple[Node, ...]
    initial: tuple[Node, ...]
    switches: tuple[Switch, ...]


def freeze_switches(model: SymbolicModel) -> FrozenRates:
    states = frozenset((*model.states, *(lag.name for lag in model.lags)))
    moving = states | {TIME}
    frozen: dict[Node, Node] = {}
    switches: dict[Node, Switch] = {}

    def freeze(live: Node) -> Node:
        if live.op not in DISCRETE or moving.isdisjoint(live.symbols):
            return live
        if live not in switches:
            switches[live] = _switch(live, f"@mode{len(switches)}", states)
        return symbol(switches[live].mode)

    live_form: dict[Node, Node] = {}
    for node in walk(model.rates):
        args = [frozen[arg] for arg in node.args]
        if node.op == "kink" and not states.isdisjoint(node.args[0].symbols):
            # The rates stay continuous here, so error control suffices, and max(x, 0) still guards a root.
            args[0] = live_form[node.args[0]]
        elif node.op == "where" and not states.isdisjoint(node.args[0].symbols):
            # A step overshoots the switch before it is found, where `sqrt(x) if x > 0 else 0` would be NaN.
            args[0] = where(apply("finite", where(*args)), args[0], node.args[0])
        live_form[node] = apply(node.op, *args) if args else node
        frozen[node] = freeze(live_form[node])

    rates = [frozen[rate] for rate in model.rates]
    needed = _needed(list(switches.values()), rates)
    watched = symbols_of(switch.argument for switch in needed)
    pacing = _pacing_rates(needed) + [symbol(lag.slope) for lag in model.lags if lag.name in watched]
    return FrozenRates(
        states=(*model.states, *(f"@pace{index}" for index in range(len(pacing)))),
        rates=(*rates, *pacing),
        initial=(*model.initial, *[number(1)] * len(pacing)),
        switches=tuple(needed),
    )


def _switch(live: Node, name: str, states: frozenset[str]) -> Switch:
    mode = symbol(name)
    if live.op == "floor":
        argument, lower, upper = live.args[0], mode, mode + 1
    elif live.op == "segment":
        argument, lower, upper = live.args[0], apply("knot", mode, BEGIN), apply("knot", mode, END)
    else:
        argument, lower, upper = live.args[0] - live.args[1], where(mode, 0, -math.inf), where(mode, math.inf, 0)
    linear = states.isdisjoint(argument.symbols) and TIME not in differentiate([argument], TIME)[0].symbols
    return Switch(name, live, argument, lower, upper, scheduled=linear)


def _needed(switches: list[Switch], rates: list[Node]) -> list[Switch]:
    used = set().union(*(rate.symbols for rate in rates))
    for switch in reversed(switches):
        if switch.mode in used:
            used |= switch.live.symbols
    return [switch for switch in switches if switch.mode in used]


def _pacing_rates(switches: list[Switch]) -> list[Node]:
    """Extra states that follow arguments curved in time, such as sin(time), so that steps resolve their swings."""
    slopes = differentiate([switch.argument for switch in switches], TIME)
    return [slope for slope in dict.fromkeys(slopes) if slope is not ZERO and TIME in slope.symbols]
