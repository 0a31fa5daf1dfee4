"""A model's settings to expression graphs, with every name resolved."""

import functools
import graphlib
import math
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fitsweep.arrays import EPSILON
from fitsweep.config.schema import ModelSettings
from fitsweep.data.inputs import ANCHOR, SLOPE, VALUE, range_names
from fitsweep.errors import InputError, Key, suggest, within
from fitsweep.model.derivatives import differentiate
from fitsweep.model.formulas import FUNCTIONS, ParsedFormula
from fitsweep.model.graph import ONE, ZERO, Node, apply, number, substitute, symbol, walk, where
from fitsweep.model.switches import DISCRETE
from fitsweep.model.symbolic import (
    SETTLING,
    START,
    TIME,
    Equilibration,
    Lag,
    PythonFunction,
    SymbolicModel,
    choice_names,
    symbols_of,
)


@dataclass(frozen=True)
class Vocabulary:
    """The names that a model may use without defining them."""

    parameters: Sequence[str]
    constants: Collection[str]  # one value per experiment: columns of the experiments table, and swept values
    covariates: Collection[str] = ()  # one value per row: columns of the measurements
    inputs: Collection[str] = ()
    choices: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by column, the names that its cells hold


class Equations:
    """Everything a model's formulas name, from which `predicting` takes what a set of responses needs.

    `quantities` has the formula of each state, definition and output, and None for each result of a Python model.
    """

    def __init__(self, settings: ModelSettings, vocabulary: Vocabulary) -> None:
        self._settings, self._vocabulary = settings, vocabulary
        self._check_declarations()
        self._written: set[str] = set()
        self._python_results = settings.python.predicts if settings.python else ()
        self._profiles = {name: functools.partial(_tabulated, name) for name in vocabulary.inputs}
        self._profiles |= {
            name: functools.partial(self._lagged, name) for name in settings.odes if name not in FUNCTIONS
        }
        self._lags: dict[tuple[str, Node], Lag] = {}
        self._values = self._given_values()
        self._build_definitions()
        self._rates = tuple(self._build(("odes", name), text) for name, text in settings.odes.items())
        self._initial = tuple(self._initial_value(name) for name in settings.odes)
        self._values = dict(zip(self._values, _in_phase(self._values.values(), ZERO)))
        self._equilibration = self._build_equilibration()
        self._formulas = {name: self._values[name] for name in (*settings.odes, *settings.define)}
        self._formulas |= {name: self._build(("outputs", name), text) for name, text in settings.outputs.items()}
        self._python = self._python_function()
        self.quantities: dict[str, Node | None] = {**self._formulas, **dict.fromkeys(self._python_results)}
        self._noise = {name: self._noise_formula(name, text) for name, text in settings.noise.items()}

    def predicting(self, responses: Sequence[str], with_noise: bool = False) -> SymbolicModel:
        has_noise = with_noise and not self._noise.keys().isdisjoint(responses)
        model = SymbolicModel(
            states=tuple(self._settings.odes),
            rates=self._rates,
            initial=self._initial,
            responses=tuple(responses),
            outputs=() if self._python else tuple(self._formulas[name] for name in responses),
            parameters=(),
            covariates=(),
            start=self._settings.start,
            noise=tuple(self._noise.get(name, ONE) for name in responses) if has_noise else (),
            is_steady=self._settings.steady_state,
            equilibration=self._equilibration,
            python=self._python,
        )
        return self._with_its_names(model)

    def computing(self, name: str, text: str) -> SymbolicModel:
        """The model with this further formula as its only response. Its parameters include the formula's."""
        node = self.formula(text)
        self._written.update(ParsedFormula(text).names)
        return self._with_its_names(replace(self.predicting(()), responses=(name,), outputs=(node,)))

    def _with_its_names(self, model: SymbolicModel) -> SymbolicModel:
        lengths = (lag.length for lag in self._lags.values())
        mentioned = model.symbols | symbols_of((*self._formulas.values(), *self._noise.values(), *lengths))
        # A parameter that cancels out, as in 0*b, is still to be reported as undetermined.
        mentioned |= self._written
        return replace(
            model,
            parameters=tuple(name for name in self._vocabulary.parameters if name in mentioned),
            lags=tuple(lag for lag in self._lags.values() if lag.name in model.symbols),
            covariates=tuple(sorted(model.symbols & self._covariates)),
        )

    @property
    def constant_names(self) -> set[str]:
        return {*self._settings.constants, *self._vocabulary.constants}

    def parameters_in(self, model: SymbolicModel) -> set[str]:
        return set(self._vocabulary.parameters) & model.symbols

    def formula(self, text: str) -> Node:
        """A further formula in the model's names."""
        formula = ParsedFormula(text)
        self._refuse_python_results(formula.names)
        require_known(formula.names, self._values)
        return formula.build(self._values, self._profiles)

    def evaluating(self, formulas: Mapping[str, Node], dynamics: SymbolicModel) -> SymbolicModel:
        """A model of these formulas, with the states, initial values and parameters of `dynamics`."""
        outputs = tuple(formulas.values())
        model = replace(dynamics, responses=tuple(formulas), outputs=outputs, noise=(), python=None, lags=())
        return replace(self._with_its_names(model), parameters=dynamics.parameters).without_idle_dynamics()

    def _refuse_python_results(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self._python_results:
                raise InputError(f"{name!r} comes from the Python model, so no formula can use it. Use its parameters.")

    def deriving(self, formulas: Mapping[str, str], model: SymbolicModel, skip_unknown: bool) -> SymbolicModel:
        """Functions of the parameters and constants. With `skip_unknown`, one in a rival's names is left out."""
        values, outputs = dict(self._values), {}
        for name, text in formulas.items():
            with within("derived", name):
                formula = ParsedFormula(text)
                if name in self._vocabulary.parameters:
                    raise InputError(f"{name!r} is already a parameter. Rename it.")
                if skip_unknown and not {*values, *self._python_results}.issuperset(formula.names):
                    continue
                self._refuse_python_results(formula.names)
                require_known(formula.names, values)
                node = formula.build(values, self._profiles)
                if moving := node.symbols & {TIME, *self._states_and_lags(), *self._covariates}:
                    raise InputError(f"this changes with {min(moving).lstrip('@')}. Use only parameters and constants.")
                if node.symbols.isdisjoint(set(self._vocabulary.parameters) - set(model.parameters)):
                    values[name] = outputs[name] = node
        return self.evaluating(outputs, model)

    def _check_declarations(self) -> None:
        settings = self._settings
        for key in ("steady_state", "equilibrate"):
            if getattr(settings, key) and not settings.odes:
                raise InputError("this needs states. Add `odes`, or remove it.", (key,))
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
        hidden = {*declared, *settings.define, *settings.outputs, *self._python_results}
        hidden |= {*vocabulary.constants, *vocabulary.inputs}
        self._covariates = set(vocabulary.covariates) - hidden - {settings.independent}
        values = {"pi": number(math.pi)} | ({"t": time} if settings.independent == "time" else {})
        values |= {name: symbol(name) for name in (*sorted(self._covariates), *vocabulary.constants)}
        values |= {name: _tabulated(name, time) for name in vocabulary.inputs}
        return values | {name: symbol(name) for name in declared} | {settings.independent: time}

    def _build_definitions(self) -> None:
        """An output is a definition too, unless its name already means something else."""
        settings, choices = self._settings, self._vocabulary.choices
        keys: dict[str, Key] = {name: ("outputs", name) for name in settings.outputs if name not in self._values}
        keys |= {name: ("define", name) for name in settings.define}
        texts = {name: getattr(settings, str(key[0]))[name] for name, key in keys.items()}
        meanwhile = self._formulas_while_settling(keys)
        needs = {name: list(names) for name, names in choices.items()}
        require_known((name for names in needs.values() for name in names), {*self._values, *keys})
        for name, text in texts.items():
            with within(*keys[name]):
                needs[name] = list(ParsedFormula(text).names)
        for name, text in meanwhile.items():
            keys.setdefault(name, ("equilibrate", "with", name))
            with within("equilibrate", "with", name):
                needs.setdefault(name, []).extend(set(ParsedFormula(text).names) - {name})
        for name in _in_order(needs, keys):
            if name in texts:
                self._values[name] = self._build(keys[name], texts[name])
            elif name in choices:
                self._values[name] = self._chosen(name)
            if name in meanwhile:
                before = self._build(("equilibrate", "with", name), meanwhile[name])
                self._values[name] = where(symbol(SETTLING), before, self._values[name])

    def _formulas_while_settling(self, defined: Collection[str]) -> dict[str, str]:
        """The clock, unless it is among them, stands just before the start."""
        settings = self._settings
        if settings.equilibrate is None:
            return {}
        formulas = dict(settings.equilibrate.meanwhile)
        for name in formulas:
            with within("equilibrate", "with", name):
                require_known([name], {*self._values, *defined})
                if name in settings.odes:
                    raise InputError("a state cannot be replaced. Give its value under model.initial.")
        clock = symbol(TIME)
        start = symbol(START)
        before_start = start - (4 * EPSILON * where(apply("gt", start, 0), start, -start) + 1e-150)
        spellings = [name for name, node in self._values.items() if node is clock]
        for name in formulas.keys() & spellings:
            with within("equilibrate", "with", name):
                formula = ParsedFormula(formulas.pop(name))
                require_known(formula.names, self._values)
                before_start = formula.build(self._values, self._profiles)
        held = {clock: where(symbol(SETTLING), before_start, clock)}
        self._values = dict(zip(self._values, substitute(self._values.values(), held)))
        return formulas

    def _states_and_lags(self) -> set[str]:
        return {*self._settings.odes, *(lag.name for lag in self._lags.values())}

    def _lagged(self, state: str, moment: Node) -> Node:
        settings, time = self._settings, self._settings.independent
        if TIME in moment.symbols and (settings.steady_state or settings.equilibrate):
            raise InputError(f"lagged states cannot be combined with steady states. At rest, {state}(...) is {state}.")
        moving = self._states_and_lags() | self._covariates
        is_smooth = not any(node.op in DISCRETE and TIME in node.symbols for node in walk([moment]))
        if differentiate([moment], TIME)[0] is not ONE or not is_smooth or not moving.isdisjoint(moment.symbols):
            raise InputError(
                f"a state can only be called as {state}({time} - lag), with a lag made of parameters and constants. "
                f"To multiply, write {state}*(...)."
            )
        length = -substitute([moment], {symbol(TIME): ZERO})[0]
        if length.value < 0:
            raise InputError(f"this looks into the future of {state!r}. Write {state}({time} - lag).")
        if length is ZERO:
            return symbol(state)
        return symbol(
            self._lags.setdefault((state, length), Lag(f"@{state} (lag {len(self._lags) + 1})", state, length)).name
        )

    def _chosen(self, column: str) -> Node:
        node, choice = map(symbol, choice_names(column))
        for index, name in enumerate(self._vocabulary.choices[column], 1):
            node = where(apply("eq", choice, index), self._values[name], node)
        return node

    def _build(self, key: Key, text: str) -> Node:
        with within(*key):
            formula = ParsedFormula(text)
            require_known(
                formula.names, ChainMap[str, Any](self._settings.outputs, self._settings.define, self._values)
            )
            node = formula.build(self._values, self._profiles)
            self._written.update(formula.names)
            is_dynamic = key[0] in ("odes", "initial", "equilibrate") and not self._settings.steady_state
            if is_dynamic and (columns := node.symbols & self._covariates):
                raise InputError(
                    f"{min(columns).split()[0]!r} is a column of the measurements, known only at their rows. "
                    "Put it in data.experiments if it is fixed for an experiment, or in data.inputs if it varies."
                )
            return node

    def _python_function(self) -> PythonFunction | None:
        python = self._settings.python
        if python is None:
            return None
        with within("python"):
            arguments = tuple((name, self._python_argument(name)) for name in python.arguments)
        return PythonFunction(python.function, python.source, python.predicts, arguments)

    def _python_argument(self, name: str) -> Node:
        if name in self._python_results and name not in self._values:
            raise InputError(f"{name!r} is both an argument of the function and a result. Rename one.")
        require_known([name], self._values)
        node = self._values[name]
        if node.args or node.name in self._settings.odes:
            raise InputError(
                f"{name!r} is computed from a table or a formula, so a Python function cannot be given it. "
                "Make it a parameter, a constant, or a column of numbers in the measurements or experiments."
            )
        self._written.add(name)
        return node

    def _initial_value(self, state: str) -> Node:
        settings, default = self._settings, f"{state}_initial"
        if state not in settings.initial and default not in self._values:
            raise InputError(
                f"{state!r} has no initial value. Give it under model.initial, or as a column {default!r} of "
                "data.experiments.",
                ("odes", state),
            )
        node = self._build(("initial", state), settings.initial.get(state, default))
        if states := node.symbols & self._states_and_lags():
            other = min(states).lstrip("@").split()[0]
            message = f"an initial value cannot use the state {other!r}. Repeat that state's own formula."
            raise InputError(message, ("initial", state))
        return substitute([node], {symbol(TIME): symbol(START)})[0]

    def _build_equilibration(self) -> Equilibration | None:
        settings, states = self._settings.equilibrate, self._settings.odes
        if settings is None:
            return None
        for name in settings.then:
            if name not in states:
                message = f"{name!r} is not a state. {suggest(name, states, 'states')}"
                raise InputError(message, ("equilibrate", "then", name))
        condition = self._build(("equilibrate", "when"), settings.when)
        if not condition.symbols.isdisjoint((TIME, *states)):
            raise InputError("this must be fixed for an experiment. Use constants only.", ("equilibrate", "when"))
        resumed = [self._build(("equilibrate", "then", name), settings.then.get(name, name)) for name in states]
        return Equilibration(condition, tuple(resumed), symbols_of(_in_phase((*self._rates, *self._initial), ONE)))

    def _noise_formula(self, name: str, text: str) -> Node:
        if name not in self.quantities:
            advice = suggest(name, self.quantities, "quantities")
            raise InputError(f"{name!r} is not a state, definition or output. {advice}", ("noise", name))
        return self._build(("noise", name), text)


def _in_phase(nodes: Iterable[Node], settling: Node) -> list[Node]:
    return substitute(nodes, {symbol(SETTLING): settling})


def _in_order(needs: Mapping[str, Sequence[str]], keys: Mapping[str, Key]) -> list[str]:
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        message = f"the definition is circular: {' -> '.join(cycle)}. Write one of these without the others."
        raise InputError(message, keys.get(cycle[0], ())) from None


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
