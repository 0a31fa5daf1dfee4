"""The formulas of an SBML file, as libSBML parsed them, in fitsweep's language."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import libsbml

from fitsweep.errors import InputError
from fitsweep.petab.writing import ONE, ZERO, Term, function, literal, negated, operation, piecewise

MOST_CALLS = 10_000

# Each operator, and its value without operands where it has one.
_OPERATORS = {
    libsbml.AST_PLUS: ("+", ZERO),
    libsbml.AST_MINUS: ("-", None),
    libsbml.AST_TIMES: ("*", ONE),
    libsbml.AST_DIVIDE: ("/", None),
    libsbml.AST_POWER: ("^", None),
    libsbml.AST_FUNCTION_POWER: ("^", None),
    libsbml.AST_LOGICAL_AND: ("and", ONE),
    libsbml.AST_LOGICAL_OR: ("or", ZERO),
    libsbml.AST_RELATIONAL_EQ: ("==", None),
    libsbml.AST_RELATIONAL_NEQ: ("!=", None),
    libsbml.AST_RELATIONAL_GT: (">", None),
    libsbml.AST_RELATIONAL_GEQ: (">=", None),
    libsbml.AST_RELATIONAL_LT: ("<", None),
    libsbml.AST_RELATIONAL_LEQ: ("<=", None),
}
_CONSTANTS = {
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_PI: math.pi,
    libsbml.AST_CONSTANT_TRUE: 1.0,
    libsbml.AST_CONSTANT_FALSE: 0.0,
    libsbml.AST_NAME_AVOGADRO: 6.02214179e23,
}
_UNSUPPORTED = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}


def nodes_of(node: Any) -> Iterator[Any]:
    stack = [node]
    while stack:
        yield (node := stack.pop())
        stack.extend(node.getChild(index) for index in range(node.getNumChildren()))


def _operands(node: Any) -> list[Any]:
    """libSBML makes a long sum or product lean left; a loop follows it where recursion would run out."""
    kind, later = node.getType(), []
    while kind in (libsbml.AST_PLUS, libsbml.AST_TIMES) and node.getNumChildren() == 2:
        if (first := node.getChild(0)).getType() != kind or first.getNumChildren() < 2:
            break
        later.append(node.getChild(1))
        node = first
    return [*map(node.getChild, range(node.getNumChildren())), *reversed(later)]


@dataclass(frozen=True)
class MathWriter:
    """Calls of the model's function definitions are written out in place."""

    functions: Mapping[str, Any]
    lookup: Callable[[str], Term]
    time: Term

    def knowing(self, local: Mapping[str, Term]) -> "MathWriter":
        return replace(self, lookup=lambda name: local.get(name) or self.lookup(name))

    def write(self, node: Any) -> Term:
        return self._write(node, itertools.count(1))

    def _write(self, node: Any, calls: Iterator[int]) -> Term:
        kind = node.getType()
        if node.isNumber() or kind in _CONSTANTS:
            return literal(_CONSTANTS[kind] if kind in _CONSTANTS else node.getValue())
        if node.isName():
            return self.time if kind == libsbml.AST_NAME_TIME else self.lookup(node.getName())
        operands = [self._write(operand, calls) for operand in _operands(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), operands, calls)
        if not node.hasCorrectNumberArguments():
            raise InputError(f"{node.getName() or node.getOperatorName()} has the wrong number of arguments.")
        match kind, operands:
            case libsbml.AST_MINUS, [only]:
                return negated(only)
            case libsbml.AST_FUNCTION_PIECEWISE, _:
                return piecewise(operands)
            case libsbml.AST_FUNCTION_LOG, [*base, value]:
                return function("log", value, *(base or [literal(10)]))
            case libsbml.AST_FUNCTION_ROOT, [*degree, value]:
                return operation("^", value, operation("/", ONE, *(degree or [literal(2)])))
        if kind in _OPERATORS:
            operator, empty = _OPERATORS[kind]
            return operation(operator, *operands) if operands or empty is None else empty
        return function(_UNSUPPORTED.get(kind) or str(node.getName()), *operands)

    def _call(self, name: str, arguments: list[Term], calls: Iterator[int]) -> Term:
        if next(calls) > MOST_CALLS:
            raise InputError(f"written out, this formula calls functions more than the limit of {MOST_CALLS:,} times.")
        definition = self.functions.get(name)
        if definition is None or definition.getBody() is None or definition.getNumArguments() != len(arguments):
            raise InputError(f"no function definition {name!r} takes {len(arguments)} argument(s).")
        bound = {definition.getArgument(index).getName(): term for index, term in enumerate(arguments)}
        return self.knowing(bound)._write(definition.getBody(), calls)
