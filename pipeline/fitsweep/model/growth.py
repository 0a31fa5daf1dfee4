"""Which states still matter when they have fallen many decades below their peak."""

import itertools

from fitsweep.model.graph import Node, walk
from fitsweep.model.symbolic import SymbolicModel

# A kind of term in a formula that is multiplied out: its sign, and whether a given state is a factor of it.
Term = tuple[int, bool]
_LOGARITHMS = ("log", "log2", "log10")


def may_regrow(state: str, rate: Node) -> bool:
    """Whether a positive term of the rate is proportional to the state, taking every name as positive."""
    terms: dict[Node, set[Term]] = {}
    for node in walk([rate]):
        terms[node] = _terms(node, state, [terms[arg] for arg in node.args])
    return (1, True) in terms[rate]


def _terms(node: Node, state: str, args: list[set[Term]]) -> set[Term]:
    match node.op:
        case "number":
            return {(1 if node.value > 0 else -1, False)} if node.value else set()
        case "symbol":
            return {(1, node.name == state)}
        case "add":
            return args[0] | args[1]
        case "sub":
            return args[0] | _negated(args[1])
        case "neg":
            return _negated(args[0])
        case "mul":
            return {(a * b, in_a or in_b) for (a, in_a), (b, in_b) in itertools.product(*args)}
        case "div":
            return {(a * b, in_a) for (a, in_a), (b, _) in itertools.product(*args)}
        case "where" | "kink":
            return args[1] | args[2]
        case "sqrt" | "pow":
            return args[0]
        case "log" | "log2" | "log10" | "sin" | "cos" | "tanh" if node.symbols:
            return {(1, False), (-1, False)}
    return {(1, False)}


def _negated(terms: set[Term]) -> set[Term]:
    return {(-sign, has_state) for sign, has_state in terms}


def takes_logarithms(model: SymbolicModel) -> bool:
    """Whether an output holds the logarithm of something that depends on the states."""
    moving = {*model.states, *(lag.name for lag in model.lags)}
    return any(node.op in _LOGARITHMS and not moving.isdisjoint(node.symbols) for node in walk(model.outputs))
