"""The conditions of `query --where`: parsed against a whitelist and applied to columns, never run as Python."""

import ast
import functools
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from fitsweep.arrays import Mask
from fitsweep.errors import InputError, listing, suggest
from fitsweep.expressions import (
    IDENTIFIER,
    ForbiddenCharacterError,
    Grammar,
    Kind,
    MalformedError,
    SyntaxTree,
    TooDeepError,
)
from fitsweep.text import as_label

LONGEST = 5000
DEEPEST = 200

_GRAMMAR = Grammar(
    operators=r"\*\*|[<>=!]=|[-+*/^()\[\],<>=]",
    keywords=("and", "or", "not", "in"),
    synonyms={"^": "**", "=": "=="},
    # A name is in backticks, or may end in a subscript, as k[run1] does. But in[1] is the keyword and a list.
    names=rf"`[^`]+`|in(?=\[)|{IDENTIFIER}(?:\[[^\[\],]+\])?",
    has_text=True,
)
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10}

Column = Callable[[str], np.ndarray]


class Condition:
    """`labels` gives the values of each column of text; one of those needs no quotes beside its column."""

    def __init__(self, text: str, names: Collection[str], labels: Mapping[str, Collection[str]]) -> None:
        self._text, self._names, self._labels = text, names, labels
        if len(text) > LONGEST:
            raise InputError(f"the condition is longer than {LONGEST} characters.", place="--where")
        try:
            self._syntax = SyntaxTree(text, _GRAMMAR)
            if self._syntax.depth() > DEEPEST:
                raise TooDeepError
            # Applying it to no rows finds every other fault.
            self.apply(lambda name: np.zeros(0, dtype=object if name in labels else float))
        except ForbiddenCharacterError as error:
            raise self._error(f"{error.character!r} is not allowed; join conditions with and, or and not") from None
        except TooDeepError:
            raise self._error(f"it chains or nests more than {DEEPEST} operations") from None
        except MalformedError:
            raise self._error(
                "look for a missing operator or bracket, and put a label with spaces or signs in quotes"
            ) from None
        self.used = {word for kind, word in self._syntax.words if kind is Kind.NAME and word in names}

    def apply(self, column: Column) -> Mask:
        with np.errstate(all="ignore"):
            return self._truth(self._syntax.root, column)

    def _error(self, reason: str) -> InputError:
        return InputError(f"cannot read {self._text[:200]!r}: {reason}.", place="--where")

    def _word(self, tree: ast.expr) -> tuple[Kind | None, str]:
        """The kind and the spelling of a leaf; nothing for any other node."""
        return self._syntax.word(tree) if isinstance(tree, ast.Name) else (None, "")

    def _truth(self, tree: ast.expr, column: Column) -> Mask:
        match tree:
            case ast.BoolOp(op=op, values=values):
                combine = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return functools.reduce(combine, [self._truth(value, column) for value in values])
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return np.logical_not(self._truth(operand, column))
            case ast.Compare(left=left, ops=ops, comparators=others):
                tests = [self._compare(a, op, b, column) for a, op, b in zip([left, *others], ops, others)]
                return functools.reduce(np.logical_and, tests)
        self._number(tree, column)
        raise self._error("it should compare something, as in loss < 0.1")

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr, column: Column) -> Mask:
        if isinstance(op, ast.In | ast.NotIn):
            choices = right.elts if isinstance(right, ast.List | ast.Tuple) else [right]
            return self._equals(left, choices, column) ^ isinstance(op, ast.NotIn)
        if isinstance(op, ast.Eq | ast.NotEq):
            if self._text_column(right) and not self._text_column(left):
                left, right = right, left
            return self._equals(left, [right], column) ^ isinstance(op, ast.NotEq)
        return _OPERATORS[type(op)](self._number(left, column), self._number(right, column))

    def _text_column(self, tree: ast.expr) -> str | None:
        kind, word = self._word(tree)
        return word if kind is Kind.NAME and word in self._labels else None

    def _equals(self, subject: ast.expr, choices: Sequence[ast.expr], column: Column) -> Mask:
        name = self._text_column(subject)
        if name is None:
            value = self._number(subject, column)
            return np.asarray(sum(value == self._number(choice, column) for choice in choices)) > 0
        wanted = [as_label(self._word(choice)[1]) for choice in choices]
        for label in wanted:
            if label not in self._labels[name]:
                advice = suggest(label, self._labels[name], "values") if label else "Put the label in quotes."
                raise InputError(f"{name} has no value {label!r}. {advice}", place="--where")
        return np.isin(column(name), np.array(wanted, dtype=object))

    def _number(self, tree: ast.expr, column: Column) -> Any:
        kind, word = self._word(tree)
        match tree:
            case ast.Name() if kind is Kind.NUMBER:
                return np.float64(word)
            case ast.Name() if kind is Kind.TEXT or word in self._labels:
                raise self._error(f"{word!r} is text, which only ==, != and in can compare, with a column of text")
            case ast.Name() if word in self._names:
                return column(word)
            case ast.Name():
                raise InputError(f"unknown name {word!r}. Known names: {listing(self._names, 200)}.", place="--where")
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(left, column), self._number(right, column))
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(operand, column))
            case ast.Call(func=function, args=[argument], keywords=[]) if self._word(function)[1] in _FUNCTIONS:
                return _FUNCTIONS[self._word(function)[1]](self._number(argument, column))
        raise self._error(f"only comparisons, arithmetic and the functions {listing(_FUNCTIONS)} are allowed")
