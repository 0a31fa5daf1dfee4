"""Inequalities between quantities of a model."""

from collections.abc import Sequence
from dataclasses import dataclass

from fitsweep.config.optimisation import ConstraintSettings
from fitsweep.errors import InputError, within
from fitsweep.model.equations import Equations
from fitsweep.model.graph import Node
from fitsweep.model.symbolic import TIME, SymbolicModel


@dataclass(frozen=True)
class Inequalities:
    """`sides` has two outputs for each inequality: what must be the lesser, and then the greater."""

    formulas: tuple[str, ...]
    times: tuple[tuple[float, ...] | None, ...]
    varies_by_row: tuple[bool, ...]
    sides: SymbolicModel


def state_inequalities(
    constraints: Sequence[ConstraintSettings], equations: Equations, model: SymbolicModel
) -> Inequalities | None:
    if not constraints:
        return None
    pairs = []
    for number, constraint in enumerate(constraints):
        with within("constraints", number):
            pairs += [(constraint, sides) for sides in _comparisons(equations.formula(constraint.formula))]
            if constraint.times and model.states and min(constraint.times) < model.start:
                raise InputError(f"a time is before the model's start, {model.start:g}.", ("times",))
    formulas: dict[str, Node] = {}
    for number, (_, (lesser, greater)) in enumerate(pairs):
        formulas |= {f"lesser {number}": lesser, f"greater {number}": greater}
    sides = equations.evaluating(formulas, model)
    if strangers := equations.parameters_in(sides) - set(model.parameters):
        raise InputError(f"{min(strangers)!r} is not a parameter of the model. Remove it.", ("constraints",))
    moving = {TIME, *sides.states, *(lag.name for lag in sides.lags), *sides.covariates}
    return Inequalities(
        formulas=tuple(constraint.formula for constraint, _ in pairs),
        times=tuple(constraint.times for constraint, _ in pairs),
        varies_by_row=tuple(any(side.symbols & moving for side in pair) for _, pair in pairs),
        sides=sides,
    )


def _comparisons(node: Node) -> list[tuple[Node, Node]]:
    """A chain such as 0 <= x <= 1 is the product of its comparisons."""
    if node.op == "mul":
        return [pair for factor in node.args for pair in _comparisons(factor)]
    if node.op not in ("ge", "gt"):
        raise InputError(
            "this should be one inequality on the parameters or the model, such as S <= 2 or 0 < a + b < 1."
        )
    return [(node.args[1], node.args[0])]
