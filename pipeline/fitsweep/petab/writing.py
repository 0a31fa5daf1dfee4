"""Writes formulas in fitsweep's language, with no more brackets than they need, since nesting is limited."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from fitsweep.errors import InputError
from fitsweep.model.formulas import FUNCTIONS, LONGEST_FORMULA

CHOICE, LOGIC, COMPARISON, SUM, PRODUCT, POWER, ATOM = range(7)

_BINDING = {"or": LOGIC, "and": LOGIC, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}


class Term(NamedTuple):
    text: str
    binding: int = ATOM

    def inside(self, binding: int) -> str:
        """As an operand of something that binds this tightly."""
        return self.text if self.binding > binding else f"({self.text})"


def literal(value: float) -> Term:
    if math.isnan(value):
        return Term("sqrt(-1)")
    text = "exp(1000)" if math.isinf(value) else repr(abs(float(value))).removesuffix(".0")
    return Term(f"-{text}", SUM) if value < 0 else Term(text)


ZERO, ONE = literal(0), literal(1)


def operation(operator: str, *operands: Term) -> Term:
    """From left to right. Comparisons chain, as they do in MathML."""
    first, *rest = operands
    binding = _BINDING.get(operator, COMPARISON)
    leading = first.inside(binding - 1 if binding in (SUM, PRODUCT) else binding)
    text = (operator if binding > SUM else f" {operator} ").join([leading, *(term.inside(binding) for term in rest)])
    return _within_limit(text, binding) if rest else first


def _within_limit(text: str, binding: int) -> Term:
    if len(text) > LONGEST_FORMULA:
        raise InputError(f"written out, a formula is longer than the limit of {LONGEST_FORMULA:,} characters.")
    return Term(text, binding)


def negated(term: Term) -> Term:
    return Term(f"-{term.inside(SUM)}", SUM)


def piecewise(parts: Sequence[Term]) -> Term:
    """A value, its condition, and so on; then the value otherwise, without which it is undefined."""
    pieces = [f"{value.inside(CHOICE)} if {test.inside(CHOICE)} else " for value, test in zip(parts[::2], parts[1::2])]
    return _within_limit("".join(pieces) + (parts[-1] if len(parts) % 2 else literal(math.nan)).text, CHOICE)


def function(name: str, *arguments: Term) -> Term:
    """By its name in MathML or SymPy. `log` is the natural one."""
    name = name.replace("arc", "a")
    if name in _RECIPROCALS:
        return operation("/", ONE, function(_RECIPROCALS[name], *arguments))
    if name[1:] in _RECIPROCALS:
        return function(f"a{_RECIPROCALS[name[1:]]}", operation("/", ONE, *arguments))
    match name, arguments:
        case "min" | "max", [only]:
            return only
        case "ceiling", _:
            return function("ceil", *arguments)
        case "log", [value, base]:
            return operation("/", function("log", value), function("log", base))
        case "not", [only]:
            return operation("==", only, ZERO)
        case "implies", [premise, conclusion]:
            return operation("or", function("not", premise), conclusion)
        case "xor", _:
            return functools.reduce(lambda a, b: operation("!=", a, operation("!=", b, ZERO)), arguments, ZERO)
        case "quotient", [_, _]:
            ratio = operation("/", *arguments)
            return operation("*", function("sign", ratio), function("floor", function("abs", ratio)))
        case "rem", [dividend, divisor]:
            return operation("-", dividend, operation("*", divisor, function("quotient", *arguments)))
    if name not in FUNCTIONS:
        raise InputError(f"the function {name} is not supported. Write the formula without it.")
    return _within_limit(f"{name}({', '.join(argument.text for argument in arguments)})", ATOM)
