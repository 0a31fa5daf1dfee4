"""Finds numbers too large for a float in a table's formula. SymPy would work them out, to billions of digits."""

import ast
import math
import operator
import re
from collections.abc import Callable

from fitsweep.expressions import Grammar, Kind, MalformedError, SyntaxTree

# Only arithmetic matters here, so PEtab's logic may bind as Python's does.
_GRAMMAR = Grammar(r"\*\*|[<>=!]=|&&|\|\||[-+*/^(),<>!]", (), {"^": "**", "&&": "and", "||": "or", "!": "~"})
_HUGE_EXPONENT = re.compile(r"(?<![\w.])[\d.]+[eE][-+]?0*[1-9]\d{4}")
_OPERATORS: dict[type[ast.AST], Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("exp", "pow", "sinh", "cosh", "tan", "sqrt", "log", "log2", "log10")},
    **{"ln": math.log, "abs": abs, "min": min, "max": max},
}


def has_too_large_a_number(formula: str) -> bool:
    if _HUGE_EXPONENT.search(formula):
        return True
    try:
        syntax = SyntaxTree(formula, _GRAMMAR)
    except MalformedError:
        return False  # The petab library says what is wrong.
    values: dict[ast.AST, float] = {}
    # In this order, operands come before their operation.
    for node in reversed(list(ast.walk(syntax.root))):
        match node:
            case ast.Name() if syntax.word(node).kind is Kind.NUMBER:
                values[node] = float(syntax.word(node).text)
                continue
            case ast.BinOp():
                function, operands = _OPERATORS.get(type(node.op)), [node.left, node.right]
            case ast.UnaryOp():
                function, operands = _OPERATORS.get(type(node.op)), [node.operand]
            case ast.Call(func=ast.Name() as name):
                function, operands = _FUNCTIONS.get(syntax.word(name).text), node.args
            case _:
                continue
        if function is None or not all(operand in values for operand in operands):
            continue
        try:
            values[node] = function(*(values[operand] for operand in operands))
        except OverflowError:
            return True
        except (ValueError, TypeError, ZeroDivisionError):
            continue
        if math.isinf(values[node]) and not isinstance(node, ast.UnaryOp):
            return True
    return False
