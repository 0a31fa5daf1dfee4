"""A model's settings to expression graphs, with every name resolved."""

import functools
import graphlib
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from fitsweep.config.schema import ModelSettings
from fitsweep.data.inputs import ANCHOR, SLOPE, VALUE, range_names
from fitsweep.errors import InputError, suggest, within
from fitsweep.model.formulas import ParsedFormula
from fitsweep.model.graph import Node, apply, number, substitute, symbol

# Symbols that fitsweep makes up hold a character that no user's name can.
TIME = "@time"


@dataclass(frozen=True)
class Vocabulary:
    """The names that a model may use without defining them."""

    parameters: Sequence[str]
    constants: Collection[str]  # one value per experiment: columns of the experiments table, and swept values
    covariates: Collection[str] = ()  # one value per row: columns of the measurements
    inputs: Collection[str] = ()


@dataclass(frozen=True)
class SymbolicModel:
    states: tuple[str, ...]
    rates: tuple[Node, ...]
    initial: tuple[Node, ...]
    responses: tuple[str, ...]
    outputs: tuple[Node, ...]
    parameters: tuple[str, ...]
    covariates: tuple[str, ...]
    start: float

    @functools.cached_property
    def symbols(self) -> frozenset[str]:
        return frozenset().union(*(node.symbols for node in (*self.rates, *self.initial, *self.outputs)))

    @functools.cached_property
    def constants(self) -> tuple[str, ...]:
        return tuple(sorted(self.symbols - {TIME, *self.states, *self.parameters, *self.covariates}))


class Equations:
    """Everything a model's formulas name, from which `predicting` takes what a set of responses needs."""

    def __init__(self, settings: ModelSettings, vocabulary: Vocabulary) -> None:
        self._settings, self._vocabulary = settings, vocabulary
        self._check_declarations()
        self._profiles = {name: functools.partial(_tabulated, name) for name in vocabulary.inputs}
        self._values = self._given_values()
        self._build_definitions()
        self._rates = [self._build("odes", name, text) for name, text in settings.odes.items()]
        self._initial = [self._initial_value(name) for name in settings.odes]
        self.quantities = {name: self._values[name] for name in (*settings.odes, *settings.define)}
        self.quantities |= {name: self._build("outputs", name, text) for name, text in settings.outputs.items()}

    def predicting(self, responses: Sequence[str]) -> SymbolicModel:
        outputs = tuple(self.quantities[name] for name in responses)
        used = frozenset().union(*(node.symbols for node in (*self._rates, *self._initial, *outputs)))
        mentioned = used.union(*(node.symbols for node in self.quantities.values()))
        return SymbolicModel(
            states=tuple(self._settings.odes),
            rates=tuple(self._rates),
            initial=tuple(self._initial),
            responses=tuple(responses),
            outputs=outputs,
            parameters=tuple(name for name in self._vocabulary.parameters if name in mentioned),
            covariates=tuple(sorted(used & self._covariates)),
            start=self._settings.start,
        )

    def deriving(self, formulas: Mapping[str, str], model: SymbolicModel, skip_unknown: bool) -> SymbolicModel:
        """Functions of the parameters and constants. With `skip_unknown`, one in a rival's names is left out."""
        values, outputs = dict(self._values), {}
        for name, text in formulas.items():
            with within("derived", name):
                formula = ParsedFormula(text)
                if name in self._vocabulary.parameters:
                    raise InputError(f"{name!r} is already a parameter. Rename it.")
                if skip_unknown and not values.keys() >= set(formula.names):
                    continue
                require_known(formula.names, values)
                node = formula.build(values, self._profiles)
                if moving := node.symbols & {TIME, *model.states, *self._covariates}:
                    raise InputError(f"this changes with {min(moving).lstrip('@')}. Use only parameters and constants.")
                if node.symbols.isdisjoint(set(self._vocabulary.parameters) - set(model.parameters)):
                    values[name] = outputs[name] = node
        algebraic = replace(model, states=(), rates=(), initial=(), covariates=())
        return replace(algebraic, responses=tuple(outputs), outputs=tuple(outputs.values()))

    def _check_declarations(self) -> None:
        settings = self._settings
        if not settings.odes and not settings.outputs:
            raise InputError("a model needs `odes`, `outputs`, or both.")
        taken = {settings.independent: "the independent variable"}
        taken |= dict.fromkeys(self._vocabulary.parameters, "a parameter")
        for section in ("constants", "odes", "define"):
            for name in getattr(settings, section):
                if name in taken:
                    raise InputError(f"{name!r} is already {taken[name]}. Rename or remove one.", (section, name))
                taken[name] = f"in model.{section}"
        for name in self._vocabulary.inputs:
            if name in taken:
                raise InputError(f"{name!r} is a column of the inputs and also {taken[name]}. Rename one.")
        for name in settings.initial:
            if name not in settings.odes:
                raise InputError(
                    f"{name!r} is not a state. {suggest(name, settings.odes, 'states')}", ("initial", name)
                )

    def _given_values(self) -> dict[str, Node]:
        """Later entries hide earlier ones: what the config declares wins over a column of the same name."""
        settings, vocabulary, time = self._settings, self._vocabulary, symbol(TIME)
        declared = (*settings.constants, *vocabulary.parameters, *settings.odes)
        hidden = {*declared, *settings.define, *settings.outputs, *vocabulary.constants, *vocabulary.inputs}
        self._covariates = set(vocabulary.covariates) - hidden - {settings.independent}
        values = {"pi": number(math.pi)} | ({"t": time} if settings.independent == "time" else {})
        values |= {name: symbol(name) for name in (*sorted(self._covariates), *vocabulary.constants)}
        values |= {name: profile(time) for name, profile in self._profiles.items()}
        return values | {name: symbol(name) for name in declared} | {settings.independent: time}

    def _build_definitions(self) -> None:
        """An output is a definition too, unless its name already means something else."""
        sections = dict.fromkeys((name for name in self._settings.outputs if name not in self._values), "outputs")
        sections |= dict.fromkeys(self._settings.define, "define")
        self._defined = tuple(sections)
        needs = {}
        for name, section in sections.items():
            with within(section, name):
                used = ParsedFormula(getattr(self._settings, section)[name]).names
            needs[name] = [other for other in used if other in sections]
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            message = f"the definition is circular: {' -> '.join(cycle)}. Write one of these without the others."
            raise InputError(message, (sections[cycle[0]], cycle[0])) from None
        for name in order:
            self._values[name] = self._build(sections[name], name, getattr(self._settings, sections[name])[name])

    def _build(self, section: str, name: str, text: str) -> Node:
        with within(section, name):
            formula = ParsedFormula(text)
            require_known(formula.names, dict.fromkeys((*self._values, *self._defined)))
            node = formula.build(self._values, self._profiles)
            if section in ("odes", "initial") and (columns := node.symbols & self._covariates):
                raise InputError(
                    f"{min(columns)!r} is a column of the measurements, known only at their rows. Put it in "
                    "data.experiments if it is fixed for an experiment, or in data.inputs if it varies."
                )
            return node

    def _initial_value(self, state: str) -> Node:
        settings, default = self._settings, f"{state}_initial"
        if state not in settings.initial and default not in self._values:
            raise InputError(
                f"{state!r} has no initial value. Give it under model.initial, or as a column {default!r} of "
                "data.experiments.",
                ("odes", state),
            )
        node = self._build("initial", state, settings.initial.get(state, default))
        if states := node.symbols.intersection(settings.odes):
            message = f"an initial value cannot use the state {min(states)!r}. Repeat that state's own formula."
            raise InputError(message, ("initial", state))
        return substitute([node], {symbol(TIME): number(settings.start)})[0]


def require_known(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(
                f"unknown name {name!r}. {suggest(name, known)} A new name belongs under parameters, "
                "model.constants or model.define, or in a column of the data."
            )


def names_in(sections: Iterable[Mapping[str, str]]) -> set[str]:
    """The names used by whichever of these formulas can be read; the others are reported when they are built."""
    names: set[str] = set()
    for text in (text for section in sections for text in section.values()):
        try:
            formula = ParsedFormula(text)
        except InputError:
            continue
        names.update(formula.names, formula.calls)
    return names


def _tabulated(name: str, time: Node) -> Node:
    segment = apply("segment", time, *map(symbol, range_names(name)))
    anchor, value, slope = (apply("knot", segment, column) for column in (ANCHOR, VALUE, SLOPE))
    return value + slope * (time - anchor)
