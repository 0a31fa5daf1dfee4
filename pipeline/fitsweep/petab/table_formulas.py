"""The formulas of the observable table, as the petab library parses them, in fitsweep's language."""

import warnings
from collections.abc import Callable
from typing import Any

from petab.v1.math import sympify_petab

from fitsweep.errors import InputError
from fitsweep.model.formulas import LONGEST_FORMULA
from fitsweep.petab.files import Row
from fitsweep.petab.large_numbers import has_too_large_a_number
from fitsweep.petab.writing import ONE, Term, function, literal, negated, operation, piecewise

_OPERATORS = {"Add": "+", "Pow": "^", "And": "and", "Or": "or"}
_TOO_DEEP = "the formula chains or nests too many operations. Move parts of it into assignment rules of the model."


class TableFormula:
    def __init__(self, row: Row, column: str) -> None:
        self._row, self._column, text = row, column, " ".join(row[column].split())
        if not text:
            raise row.error(column, "the cell is empty. Write a formula or a number.")
        if len(text) > LONGEST_FORMULA:
            raise row.error(column, f"this should be a formula of at most {LONGEST_FORMULA:,} characters.")
        if has_too_large_a_number(text):
            raise row.error(
                column, "a number in this formula is beyond the range of 1e-308 to 1e308. Check its powers."
            )
        try:
            # SymPy warns the library about arithmetic on a truth value, which PEtab allows.
            with warnings.catch_warnings(action="ignore"):
                self._tree = sympify_petab(text.replace("**", "^"), evaluate=False)
            self.names = sorted(symbol.name for symbol in self._tree.free_symbols)
        except RecursionError:
            raise row.error(column, _TOO_DEEP) from None
        # The library reports a wrong number of arguments by assertion, and passes on whatever SymPy raises.
        except (ValueError, TypeError, AssertionError, AttributeError, ArithmeticError) as error:
            raise row.error(column, f"cannot read the formula: {str(error)[:300]}.") from None
        self.is_atom = bool(self._tree.is_Atom)

    def write(self, lookup: Callable[[str], Term]) -> Term:
        try:
            return _write(self._tree, lookup)
        except RecursionError:
            raise self._row.error(self._column, _TOO_DEEP) from None
        except InputError as error:
            raise error if error.place else self._row.error(self._column, error.message) from None


def _write(tree: Any, lookup: Callable[[str], Term]) -> Term:
    kind = type(tree).__name__
    if tree.is_Symbol:
        return lookup(tree.name)
    if tree.is_Atom:
        if not (tree.is_Boolean or tree.is_extended_real):
            raise InputError("a part of this formula is not a real number.")
        return literal(float(bool(tree) if tree.is_Boolean else tree))
    if kind == "Piecewise":
        parts = [_write(part, lookup) for piece in tree.args for part in piece.args]
        return piecewise(parts[:-1] if parts[-1] == ONE else parts)
    if kind == "Mul":
        return _product(tree.args, lookup)
    operands = [_write(argument, lookup) for argument in tree.args]
    if tree.is_Relational or kind in _OPERATORS:
        return operation(tree.rel_op if tree.is_Relational else _OPERATORS[kind], *operands)
    return function(kind.lower(), *operands)


def _product(factors: Any, lookup: Callable[[str], Term]) -> Term:
    """SymPy keeps a quotient as a power of -1, and a negation as a factor of -1."""
    if factors[0] == -1 and len(factors) > 1:
        return negated(_product(factors[1:], lookup))
    product = _write(factors[0], lookup)
    for factor in factors[1:]:
        is_divisor = factor.is_Pow and factor.exp == -1
        product = operation("/" if is_divisor else "*", product, _write(factor.base if is_divisor else factor, lookup))
    return product
