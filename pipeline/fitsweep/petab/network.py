"""An SBML model's species, rules and reactions as the sections of a fitsweep model."""

import math
from collections.abc import Collection, Iterable
from typing import Any

import libsbml

from fitsweep.errors import InputError, suggest
from fitsweep.petab.mathml import MathWriter
from fitsweep.petab.sbml import Sbml, participants
from fitsweep.petab.writing import ONE, ZERO, Term, literal, negated, operation

_RESERVED = ("time", "experiment", "if", "else", "and", "or", "not")


class Names:
    """The problem's ids keep their spelling unless fitsweep reserves it, and made-up names avoid them all."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._taken = {*ids, *_RESERVED}
        self._made: dict[tuple[str, str], str] = {}

    def of(self, name: str) -> str:
        return self.made(name, "") if name in _RESERVED else name

    def made(self, name: str, ending: str) -> str:
        if (name, ending) not in self._made:
            spelling = f"{name}_{ending}"
            while spelling in self._taken:
                spelling += "_"
            self._taken.add(spelling)
            self._made[name, ending] = spelling
        return self._made[name, ending]


class Network:
    """`listed` are the ids of the parameter table, and `conditioned` those that the condition table sets.

    The start of a state `x` is named `x_initial`. A state is in the unit in which formulas see it, except that a
    species in a compartment of varying size is integrated as its amount.
    """

    def __init__(self, sbml: Sbml, names: Names, listed: Collection[str], conditioned: Collection[str]) -> None:
        self.sbml, self.names, self._listed, self._conditioned = sbml, names, listed, conditioned
        self.constants: dict[str, float] = {}
        self.define: dict[str, str] = {}
        self.odes: dict[str, str] = {}
        self.initial: dict[str, str] = {}
        self._started: set[str] = set()
        self._now = MathWriter(sbml.functions, self.now, Term("time"))
        self._at_start = MathWriter(sbml.functions, self.at_start, ZERO)
        self._changes = self._collect_changes()
        for name in (*sbml.variables, *sbml.reactions):
            if sbml.is_state(name):
                self._add_state(name)
            elif name in sbml.assignment_rules or name in sbml.reactions:
                self.define[names.of(name)] = self._assigned(name, self._now).text

    def knows(self, name: str) -> bool:
        return (
            name in self._listed
            or name in self._conditioned
            or name in self.sbml.variables
            or name in self.sbml.reactions
        )

    def now(self, name: str) -> Term:
        return Term(self.names.of(name)) if self._moves(name) else self.at_start(name)

    def at_start(self, name: str) -> Term:
        """Declares it on first use, so that what nothing uses needs no value."""
        if not self.knows(name):
            advice = suggest(name, (*self.sbml.variables, *self._listed))
            raise InputError(f"{name!r} is in neither the model nor the parameter table. {advice}")
        declared = self.start_name(name)
        if name not in self._started and name not in self._listed:
            self._started.add(name)
            if name in self._conditioned:
                # Every experiment sets it. Being a constant lets a cell of another column name it.
                self.constants[declared] = 0.0
            else:
                self._declare(declared, self._model_value(name))
        return Term(declared)

    def start_name(self, name: str) -> str:
        return self.names.made(name, "initial") if self._moves(name) else self.names.of(name)

    def default(self, name: str) -> float | str:
        """The model's own value of what the condition table sets: a number, or the name of a definition."""
        value = self._model_value(name)
        if isinstance(value, Term):
            self._declare(declared := self.names.made(name, "default"), value)
            return declared
        return value

    def as_state(self, name: str, value: Term, size: Term | None = None) -> tuple[str, str]:
        """The state that stands for an id, and the formula that gives the id this value."""
        if not self._is_amount(name):
            return self.names.of(name), value.text
        size = size or self.now(self.sbml.species[name].getCompartment())
        return self.names.made(name, "amount"), operation("*", value, size).text

    def _moves(self, name: str) -> bool:
        return self.sbml.is_state(name) or name in self.sbml.assignment_rules or name in self.sbml.reactions

    def _is_concentration(self, name: str) -> bool:
        species = self.sbml.species.get(name)
        if species is None or species.getHasOnlySubstanceUnits():
            return False
        compartment = self.sbml.model.getCompartment(species.getCompartment())
        return compartment is None or compartment.getSpatialDimensionsAsDouble() != 0

    def _is_amount(self, name: str) -> bool:
        is_diluted = self._is_concentration(name) and name not in self.sbml.rate_rules
        return is_diluted and self.sbml.varies(self.sbml.species[name].getCompartment())

    def _declare(self, name: str, value: float | Term) -> None:
        if isinstance(value, Term) or math.isinf(value):
            self.define[name] = (value if isinstance(value, Term) else literal(value)).text
        else:
            self.constants[name] = value

    def _write(self, element: Any, writer: MathWriter) -> Term:
        with self.sbml.locating(element):
            return writer.write(element.getMath())

    def _assigned(self, name: str, writer: MathWriter) -> Term:
        if name in self.sbml.assignment_rules:
            return self._write(self.sbml.assignment_rules[name], writer)
        law = self.sbml.reactions[name].getKineticLaw()
        if law is None or not law.isSetMath():
            raise self.sbml.error(self.sbml.reactions[name], f"the reaction {name!r} has no kinetic law. Give it one.")
        local = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            self._declare(declared := self.names.made(name, parameter.getId()), self._number(parameter))
            local[parameter.getId()] = Term(declared)
        return self._write(law, writer.knowing(local))

    def _model_value(self, name: str) -> float | Term:
        sbml = self.sbml
        if name in sbml.assignment_rules or name in sbml.reactions:
            return self._assigned(name, self._at_start)
        if name in sbml.initial_assignments:
            assignment = sbml.initial_assignments[name]
            is_number = assignment.getMath().isNumber()
            return assignment.getMath().getValue() if is_number else self._write(assignment, self._at_start)
        if name not in sbml.variables:
            raise InputError(f"{name!r} has no value in the model. Give it one in every condition.")
        element = sbml.variables[name]
        value = self._number(element)
        if name not in sbml.species or not value or element.isSetInitialConcentration() == self._is_concentration(name):
            return value
        with sbml.locating(element):
            size = self.at_start(element.getCompartment())
        return operation("/" if self._is_concentration(name) else "*", literal(value), size)

    def _number(self, element: Any) -> float:
        if isinstance(element, libsbml.SpeciesReference):
            return element.getStoichiometry() if element.isSetStoichiometry() else 1.0
        if isinstance(element, libsbml.Compartment):
            return element.getSize() if element.isSetSize() else 1.0
        if isinstance(element, libsbml.Species):
            amount = element.getInitialAmount() if element.isSetInitialAmount() else math.nan
            value = element.getInitialConcentration() if element.isSetInitialConcentration() else amount
        else:
            value = element.getValue() if element.isSetValue() else math.nan
        if math.isnan(value):
            raise self.sbml.error(element, f"{element.getId()!r} has no value. Give it one here, or in a PEtab table.")
        return value

    def _collect_changes(self) -> dict[str, list[tuple[str, Term]]]:
        """For each species, the signed terms of its amount's rate."""
        changes: dict[str, list[tuple[str, Term]]] = {name: [] for name in self.sbml.species}
        for name, reaction in self.sbml.reactions.items():
            for reference, sign in participants(reaction):
                if reference.getSpecies() not in changes:
                    raise self.sbml.error(reference, f"there is no species {reference.getSpecies()!r}.")
                if reference.isSetStoichiometryMath():
                    count = self._write(reference.getStoichiometryMath(), self._now)
                else:
                    count = self.now(reference.getId()) if reference.isSetId() else literal(self._number(reference))
                flux = self.now(name)
                changes[reference.getSpecies()].append((sign, flux if count == ONE else operation("*", count, flux)))
        return changes

    def _add_state(self, name: str) -> None:
        size = None
        with self.sbml.locating(self.sbml.variables[name]):
            if self._is_amount(name):
                compartment = self.sbml.species[name].getCompartment()
                size, amount = self.at_start(compartment), Term(self.names.made(name, "amount"))
                self.define[self.names.of(name)] = operation("/", amount, self.now(compartment)).text
            state, value = self.as_state(name, self.at_start(name), size)
            self.initial[state], self.odes[state] = value, self._rate(name).text

    def _rate(self, name: str) -> Term:
        if name in self.sbml.rate_rules:
            return self._write(self.sbml.rate_rules[name], self._now)
        species = self.sbml.species[name]
        if species.getBoundaryCondition() or species.getConstant() or not self._changes[name]:
            return ZERO
        (sign, rate), *others = self._changes[name]
        rate = negated(rate) if sign == "-" else rate
        for sign, term in others:
            rate = operation(sign, rate, term)
        if factor := species.getConversionFactor() or self.sbml.model.getConversionFactor():
            rate = operation("*", rate, self.now(factor))
        if self._is_concentration(name) and not self._is_amount(name):
            rate = operation("/", rate, self.now(species.getCompartment()))
        return rate
