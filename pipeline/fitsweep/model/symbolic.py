"""A model as expression graphs: all that is needed to compile it."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace

from fitsweep.model.graph import Node

# Symbols that fitsweep makes up hold a character that no user's name can.
TIME = "@time"
START = "@start"  # the time at which the experiment starts
SETTLING = "@settling"  # 1 while the model equilibrates before the start, else 0


def choice_names(column: str) -> tuple[str, str]:
    """The made-up columns that stand for one whose cells may hold names: its numbers, and which name, from 1."""
    return f"{column} (number)", f"{column} (choice)"


def symbols_of(nodes: Iterable[Node]) -> frozenset[str]:
    return frozenset().union(*(node.symbols for node in nodes))


@dataclass(frozen=True)
class Equilibration:
    condition: Node
    resumed: tuple[Node, ...]  # the states at the start, from those at rest
    symbols: frozenset[str]  # on which the state of rest depends


@dataclass(frozen=True)
class Lag:
    """A state as it was `length` ago. Formulas see it as the symbol `name`, and its rate then as `slope`."""

    name: str
    state: str
    length: Node

    @property
    def slope(self) -> str:
        return f"{self.name}'"


@dataclass(frozen=True)
class PythonFunction:
    """A user's function, which computes a model's responses."""

    name: str  # as file.py:function
    source: str
    predicts: tuple[str, ...]
    arguments: tuple[tuple[str, Node], ...]  # each keyword, and the symbol or number that it is given


@dataclass(frozen=True)
class SymbolicModel:
    """The responses are computed by `outputs`, a formula each; or else by `python`, and there are no outputs."""

    states: tuple[str, ...]
    rates: tuple[Node, ...]
    initial: tuple[Node, ...]
    responses: tuple[str, ...]
    outputs: tuple[Node, ...]
    parameters: tuple[str, ...]
    covariates: tuple[str, ...]
    start: float
    noise: tuple[Node, ...] = ()  # the scale of each response's errors, if any has a formula for it
    is_steady: bool = False  # every measurement is of the steady state
    equilibration: Equilibration | None = None
    python: PythonFunction | None = None
    lags: tuple[Lag, ...] = ()

    @property
    def formulas(self) -> dict[str, Node]:
        return dict(zip(self.responses, self.outputs))

    def without_idle_dynamics(self) -> "SymbolicModel":
        """If no output depends on the states, a model that does not integrate them."""
        moving = {*self.states, *(lag.name for lag in self.lags)}
        if moving & symbols_of((*self.outputs, *self.noise)):
            return self
        algebraic = replace(self, states=(), rates=(), initial=(), equilibration=None, lags=())
        return replace(algebraic, covariates=tuple(name for name in self.covariates if name in algebraic.symbols))

    @functools.cached_property
    def dynamic_symbols(self) -> frozenset[str]:
        """Those that act on the states."""
        before = (self.equilibration.condition, *self.equilibration.resumed) if self.equilibration else ()
        return symbols_of((*self.rates, *self.initial, *before, *(lag.length for lag in self.lags)))

    @functools.cached_property
    def symbols(self) -> frozenset[str]:
        arguments = [node for _, node in self.python.arguments] if self.python else []
        return self.dynamic_symbols | symbols_of((*self.outputs, *self.noise, *arguments))

    @property
    def has_times(self) -> bool:
        """Whether a prediction depends on the time of its row."""
        return not self.is_steady and (bool(self.states) or TIME in self.symbols)

    @functools.cached_property
    def constants(self) -> tuple[str, ...]:
        moving = (TIME, START, SETTLING, *self.states, *(lag.name for lag in self.lags))
        return tuple(sorted(self.symbols - {*moving, *self.parameters, *self.covariates}))
