"""Formula text to expression graphs. The text is parsed against a whitelist, and never evaluated."""

import ast
import functools
import itertools
import math
import unicodedata
from collections.abc import Callable, Mapping

from fitsweep.errors import InputError, suggest
from fitsweep.expressions import (
    ForbiddenCharacterError,
    Grammar,
    Kind,
    MalformedError,
    SyntaxTree,
    TooDeepError,
    UnmatchedBracketsError,
)
from fitsweep.model.derivatives import SLOPES
from fitsweep.model.graph import Node, apply, number, where

LONGEST_FORMULA = 50_000
DEEPEST_BRACKETS = 150

Function = Callable[..., Node]


def _larger(a: Node, b: Node) -> Node:
    # "kink" chooses like "where", and promises that the two branches meet. Both orders pass on a NaN in `a`.
    return apply("kink", apply("gt", b, a), b, a)


def _smaller(a: Node, b: Node) -> Node:
    return apply("kink", apply("gt", a, b), b, a)


def _modulo(a: Node, b: Node) -> Node:
    return a - b * apply("floor", a / b)


# Name: (number of arguments, or None for two or more; builder).
FUNCTIONS: dict[str, tuple[int | None, Function]] = {
    **{name: (1, functools.partial(apply, name)) for name in (*SLOPES, "floor")},
    **{f"arc{name[1:]}": (1, functools.partial(apply, name)) for name in SLOPES if name.startswith("a")},
    "ln": (1, functools.partial(apply, "log")),
    "pow": (2, functools.partial(apply, "pow")),
    "atan2": (2, functools.partial(apply, "atan2")),
    "arctan2": (2, functools.partial(apply, "atan2")),
    "abs": (1, lambda x: apply("kink", apply("ge", x, 0), x, -x)),
    "sign": (1, lambda x: apply("gt", x, 0) - apply("gt", 0, x)),
    "heaviside": (1, lambda x: apply("ge", x, 0)),
    "ceil": (1, lambda x: -apply("floor", -x)),
    "mod": (2, _modulo),
    "max": (None, lambda *args: functools.reduce(_larger, args)),
    "min": (None, lambda *args: functools.reduce(_smaller, args)),
}

_BINARY: dict[type[ast.AST], Function] = {
    ast.Add: functools.partial(apply, "add"),
    ast.Sub: functools.partial(apply, "sub"),
    ast.Mult: functools.partial(apply, "mul"),
    ast.Div: functools.partial(apply, "div"),
    ast.Pow: functools.partial(apply, "pow"),
    ast.Mod: _modulo,
    ast.Gt: lambda a, b: apply("gt", a, b),
    ast.GtE: lambda a, b: apply("ge", a, b),
    ast.Lt: lambda a, b: apply("gt", b, a),
    ast.LtE: lambda a, b: apply("ge", b, a),
    ast.Eq: lambda a, b: apply("eq", a, b),
    ast.NotEq: lambda a, b: 1 - apply("eq", a, b),
}

_GRAMMAR = Grammar(
    operators=r"\*\*|[<>=!]=|[-+*/%^(),<>]", keywords=("if", "else", "and", "or", "not"), synonyms={"^": "**"}
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="})


class ParsedFormula:
    """A formula that is known to be well formed. `names` are its variables, `calls` the names used as functions."""

    def __init__(self, text: str) -> None:
        if len(text) > LONGEST_FORMULA:
            raise InputError(f"the formula is longer than {LONGEST_FORMULA:,} characters. Split it with `define`.")
        self._text = text if len(text) < 200 else text[:200] + "..."
        self._syntax = self._parse(unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY))
        for kind, word in self._syntax.words:
            if kind is Kind.NUMBER and math.isinf(float(word)):
                raise self._error(f"{word[:30]} is too large a number")
        nodes = list(ast.walk(self._syntax.root))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        named = [node for node in nodes if isinstance(node, ast.Name) and self._is_name(node)]
        named.sort(key=lambda leaf: leaf.col_offset)
        self.names = tuple(dict.fromkeys(self._word(leaf) for leaf in named if leaf not in called))
        self.calls = tuple(dict.fromkeys(self._word(leaf) for leaf in named if leaf in called))

    def _parse(self, text: str) -> SyntaxTree:
        depths = itertools.accumulate(1 if character == "(" else -1 for character in text if character in "()")
        if max(depths, default=0) > DEEPEST_BRACKETS:
            raise self._error(f"its brackets nest more than {DEEPEST_BRACKETS} deep; split it with `define`")
        try:
            return SyntaxTree(text, _GRAMMAR)
        except ForbiddenCharacterError as error:
            is_equals = error.character == "="
            hint = "to compare, write ==" if is_equals else "a formula has only numbers, names and operators"
            raise self._error(f"{error.character!r} is not allowed; {hint}") from None
        except TooDeepError:
            raise self._too_deep() from None
        except UnmatchedBracketsError:
            raise self._error("its brackets do not match") from None
        except MalformedError:
            raise self._error("look for a missing operator or value; 2x is written 2*x") from None

    def _is_name(self, leaf: ast.Name) -> bool:
        return self._syntax.word(leaf).kind is Kind.NAME

    def _word(self, leaf: ast.Name) -> str:
        return self._syntax.word(leaf).text

    def _error(self, reason: str) -> InputError:
        return InputError(f"cannot read the formula {self._text!r}: {reason}.")

    def _too_deep(self) -> InputError:
        return self._error("it chains or nests too many operations; split it with `define`")

    def build(self, values: Mapping[str, Node], profiles: Mapping[str, Function]) -> Node:
        """The graph, with `values` for the names; `profiles` are the names that may be called with a time."""
        try:
            return self._build(self._syntax.root, values, profiles)
        except RecursionError:
            raise self._too_deep() from None

    def _build(self, tree: ast.expr, values: Mapping[str, Node], profiles: Mapping[str, Function]) -> Node:
        def build(child: ast.expr) -> Node:
            return self._build(child, values, profiles)

        match tree:
            case ast.Name() if self._is_name(tree):
                return values[self._word(tree)]
            case ast.Name():
                return number(float(self._word(tree)))
            case ast.BinOp(op=op) if type(op) in _BINARY:
                # A long sum leans left; a loop follows it where recursion would run out.
                terms = []
                while isinstance(tree, ast.BinOp) and type(tree.op) in _BINARY:
                    terms.append(tree)
                    tree = tree.left
                result = build(tree)
                for term in reversed(terms):
                    result = _BINARY[type(term.op)](result, build(term.right))
                return result
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return where(build(operand), 0, 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -build(operand)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return build(operand)
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = [build(side) for side in (left, *others)]
                truths = [_BINARY[type(op)](a, b) for a, op, b in zip(sides, ops, sides[1:])]
                return functools.reduce(Node.__mul__, truths)
            case ast.BoolOp(op=op, values=operands):
                truths = [where(build(operand), 1, 0) for operand in operands]
                if isinstance(op, ast.And):
                    return functools.reduce(Node.__mul__, truths)
                return where(functools.reduce(Node.__add__, truths), 1, 0)
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return where(build(test), build(body), build(otherwise))
            case ast.Call(func=ast.Name() as function, args=arguments, keywords=[]) if self._is_name(function):
                return self._call(self._word(function), [build(argument) for argument in arguments], values, profiles)
        raise self._error("look for a stray comma or a missing operator; a decimal point is '.', and 2(x) is 2*(x)")

    def _call(
        self, name: str, arguments: list[Node], values: Mapping[str, Node], profiles: Mapping[str, Function]
    ) -> Node:
        if name not in profiles and name not in FUNCTIONS:
            if name in values:
                raise InputError(
                    f"{name!r} is not a function or a tabulated input, so it cannot be called. "
                    f"To multiply, write {name}*(...)."
                )
            raise InputError(f"unknown function {name!r}. {suggest(name, [*profiles, *FUNCTIONS], 'functions')}")
        count, function = (1, profiles[name]) if name in profiles else FUNCTIONS[name]
        fits = len(arguments) >= 2 if count is None else len(arguments) == count
        if not fits:
            raise InputError(f"{name} takes {count or 'two or more'} argument(s), not {len(arguments)}.")
        return function(*arguments)
