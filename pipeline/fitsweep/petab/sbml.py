"""Reads an SBML file, and refuses by name whatever in it fitsweep cannot simulate."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from fitsweep.errors import InputError
from fitsweep.petab.files import LARGEST_FILE
from fitsweep.petab.mathml import nodes_of
from fitsweep.text import read_text

DEEPEST, MOST_OPERANDS, MOST_ELEMENTS = 1_000, 10_000, 2_000_000

# They only draw or annotate a model.
_HARMLESS_PACKAGES = ("layout", "render", "groups", "l3v2extendedmath")


class Sbml:
    """`variables` holds everything that has a value by its id; the rules and assignments are by their targets."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # The text is decoded already, whatever the file declares.
        text = re.sub(r"^\s*<\?xml[^>]*\?>", "", read_text(path, LARGEST_FILE))
        _check_size(text, path)
        self._document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
        self._refuse_invalid()
        model = self.model = self._document.getModel()
        self._refuse_unsupported()
        self.species = {element.getId(): element for element in model.getListOfSpecies()}
        self.reactions = {element.getId(): element for element in model.getListOfReactions()}
        self.functions = {element.getId(): element for element in model.getListOfFunctionDefinitions()}
        references = [reference for reaction in self.reactions.values() for reference, _ in participants(reaction)]
        others = (*model.getListOfCompartments(), *model.getListOfParameters(), *references)
        self.variables = self.species | {element.getId(): element for element in others if element.isSetId()}
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.assignment_rules = {rule.getVariable(): rule for rule in rules if rule.isAssignment()}
        self.rate_rules = {rule.getVariable(): rule for rule in rules if rule.isRate()}
        self.initial_assignments = {
            element.getSymbol(): element for element in model.getListOfInitialAssignments() if element.isSetMath()
        }
        for name, element in (self.assignment_rules | self.rate_rules | self.initial_assignments).items():
            if name not in self.variables:
                raise self.error(element, f"this sets {name!r}, which the model does not declare.")

    def is_state(self, name: str) -> bool:
        return name in self.rate_rules or (name in self.species and name not in self.assignment_rules)

    def varies(self, name: str) -> bool:
        """Whether it can change in the course of an experiment."""
        names, seen = [name], {name}
        for name in names:
            if self.is_state(name) or name in self.reactions:
                return True
            if name not in self.assignment_rules:
                continue
            for node in nodes_of(self.assignment_rules[name].getMath()):
                if node.getType() == libsbml.AST_NAME_TIME:
                    return True
                if node.isName() and node.getName() not in seen:
                    seen.add(node.getName())
                    names.append(node.getName())
        return False

    def error(self, element: Any, message: str) -> InputError:
        return InputError(message, place=f"{self.path}:{element.getLine()}")

    @contextmanager
    def locating(self, element: Any) -> Iterator[None]:
        try:
            yield
        except RecursionError:
            raise self.error(element, "this formula nests too deeply, or a function calls itself.") from None
        except InputError as error:
            raise error if error.place else self.error(element, error.message) from None

    def _refuse_invalid(self) -> None:
        for fault in map(self._document.getError, range(self._document.getNumErrors())):
            if fault.isError() or fault.isFatal():
                detail = " ".join(fault.getMessage().strip().splitlines()[-1].split())
                raise self.error(fault, f"this is not valid SBML. {fault.getShortMessage()}: {detail[:300]}")
        if self._document.getModel() is None:
            raise InputError("this file holds no SBML model.", place=str(self.path))

    def _refuse_unsupported(self) -> None:
        document, model = self._document, self.model
        for package in (document.getPlugin(index).getPackageName() for index in range(document.getNumPlugins())):
            # Some editors declare comp in every file, though nothing is composed.
            is_idle = package == "comp" and not model.getPlugin(package).getNumSubmodels()
            if package not in _HARMLESS_PACKAGES and not is_idle:
                raise self.error(document, f"the SBML package {package!r} is not supported. Export core SBML.")
        unsupported = {
            "events": (model.getListOfEvents(), "Write an input that changes in time as a piecewise rule."),
            "constraints": (model.getListOfConstraints(), "Remove them."),
            "algebraic rules": (
                [rule for rule in model.getListOfRules() if rule.isAlgebraic()],
                "Solve each for a variable, as an assignment rule.",
            ),
            "fast reactions": (
                [reaction for reaction in model.getListOfReactions() if reaction.isSetFast() and reaction.getFast()],
                "Give them large rate constants instead.",
            ),
        }
        for name, (elements, cure) in unsupported.items():
            if len(elements):
                raise self.error(elements[0], f"SBML {name} are not supported. {cure}")


def _check_size(text: str, path: Path) -> None:
    """libSBML recurses over nested elements, and over the terms of a sum, until the process crashes."""
    parser, elements = expat.ParserCreate(), 0
    # The children so far of each open element. The first child of `apply` is its operator.
    children = [0]

    def error(fault: str) -> InputError:
        return InputError(f"{fault}. Simplify the model.", place=f"{path}:{parser.CurrentLineNumber}")

    def start(name: str, attributes: object) -> None:
        nonlocal elements
        elements += 1
        children[-1] += 1
        if len(children) > DEEPEST:
            raise error(f"elements nest deeper than the limit of {DEEPEST:,}")
        if elements > MOST_ELEMENTS:
            raise error(f"there are more elements than the limit of {MOST_ELEMENTS:,}")
        children.append(0)

    def end(name: str) -> None:
        if children.pop() > MOST_OPERANDS + 1 and name.rpartition(":")[2] == "apply":
            raise error(f"this operation has more operands than the limit of {MOST_OPERANDS:,}")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    with suppress(expat.ExpatError):  # libSBML says what is wrong.
        parser.Parse(text, True)


def participants(reaction: Any) -> list[tuple[Any, str]]:
    """Each species reference, with the sign of its change."""
    return [(reference, "-") for reference in reaction.getListOfReactants()] + [
        (reference, "+") for reference in reaction.getListOfProducts()
    ]
