"""PEtab's conditions as experiments, and pre-equilibration as `model.equilibrate`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from fitsweep.errors import InputError
from fitsweep.petab.files import Row, as_number
from fitsweep.petab.network import Network
from fitsweep.petab.writing import Term

Cell = float | str
NEVER = 1e300


def conditioned_ids(conditions: Mapping[str, Row]) -> dict[str, Row]:
    """What the condition table sets, each with a row that has its column."""
    columns = {name: row for row in conditions.values() for name in row.cells}
    return {name: row for name, row in columns.items() if name not in ("conditionId", "conditionName")}


class Experiments:
    """One for each pair of pre-equilibration and simulation condition that is measured."""

    def __init__(self, conditions: Mapping[str, Row], measurements: Sequence[Row], network: Network) -> None:
        self._conditions, self._network = conditions, network
        pairs = [self._pair(row) for row in measurements]
        self._pairs = list(dict.fromkeys(pairs))
        uses = Counter(condition for _, condition in self._pairs)
        labels = {
            (before, condition): f"{before}:{condition}" if before and uses[condition] > 1 else condition
            for before, condition in self._pairs
        }
        self.labels, self.label_of_row = list(labels.values()), [labels[pair] for pair in pairs]
        self.columns: dict[str, list[Cell]] = {}
        self._meanwhile: dict[str, str] = {}
        self._then: dict[str, str] = {}
        for name in conditioned_ids(conditions):
            if network.sbml.is_state(name):
                self._set_state(name)
            else:
                self._set_parameter(name)

    def equilibration(self) -> dict[str, Any] | None:
        settles = [float(bool(before)) for before, _ in self._pairs]
        if not any(settles) or not self._network.odes:
            return None
        settings: dict[str, Any] = {"with": {"time": "time", **self._meanwhile}, "then": self._then}
        if not all(settles):
            settings["when"] = self._network.names.made("is", "equilibrated")
            self.columns[settings["when"]] = [*settles]
        return settings

    def _pair(self, row: Row) -> tuple[str, str]:
        column = "preequilibrationConditionId"
        before = row[column] and row.reference(column, self._conditions, "conditions")
        return before, row.reference("simulationConditionId", self._conditions, "conditions")

    def _set_parameter(self, name: str) -> None:
        column = self._network.at_start(name).text
        self.columns[column] = [self._value(condition, name) for _, condition in self._pairs]
        earlier = [self._value(before or condition, name) for before, condition in self._pairs]
        if earlier != self.columns[column]:
            self._meanwhile[column] = self._network.names.made(name, "before")
            self.columns[self._meanwhile[column]] = earlier

    def _set_state(self, name: str) -> None:
        """After pre-equilibration a state keeps its value, unless the simulation condition gives it one."""
        network = self._network
        self.columns[network.start_name(name)] = [
            self._value(before or condition, name) for before, condition in self._pairs
        ]
        kept = network.now(name).text
        resets = [
            self._value(condition, name) if before and self._conditions[condition][name] else kept
            for before, condition in self._pairs
        ]
        if set(resets) != {kept}:
            self.columns[column := network.names.made(name, "reset")] = resets
            state, formula = network.as_state(name, Term(column))
            self._then[state] = formula

    def _value(self, condition: str, name: str) -> Cell:
        row = self._conditions[condition]
        number = as_number(row[name])
        try:
            if row[name] in ("", name):
                return self._network.default(name)
            if number is None:
                return self._network.at_start(row[name]).text
            # Tables hold only finite numbers, and a switch that is never to come does as well with the largest.
            return min(max(number, -NEVER), NEVER)
        except InputError as error:
            raise error if error.place else row.error(name, error.message) from None
