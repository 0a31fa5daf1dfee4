"""PEtab's observables and measurements as outputs, noise formulas and a table with a column per response."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from fitsweep.data.grid import check_size
from fitsweep.errors import InputError
from fitsweep.petab.conditions import Cell, Experiments
from fitsweep.petab.files import Row, as_number
from fitsweep.petab.network import Network
from fitsweep.petab.table_formulas import TableFormula
from fitsweep.petab.writing import Term, literal


class Observables:
    """Only those that are measured. `columns` has a row for each of the problem's measurements."""

    def __init__(
        self, observables: Mapping[str, Row], measurements: Sequence[Row], network: Network, experiments: Experiments
    ) -> None:
        self._observables, self._rows, self._network, self._experiments = (
            observables,
            measurements,
            network,
            experiments,
        )
        self.outputs: dict[str, str] = {}
        self.noise: dict[str, str] = {}
        self.likelihood: dict[str, Any] = {
            "name": "likelihood",
            "density_of": "measured",
            "transform": {},
            "distribution": {},
        }
        self.columns: dict[str, Sequence[Cell]] = {"time": [_time(row) for row in measurements]}
        indices: dict[str, list[int]] = {}
        for index, row in enumerate(measurements):
            indices.setdefault(row.reference("observableId", observables, "observables"), []).append(index)
        check_size(len(measurements), len(indices), measurements[-1].place)
        for name in observables:
            if name in indices:
                self._add(name, indices[name])

    def _add(self, name: str, indices: Sequence[int]) -> None:
        row, network = self._observables[name], self._network
        response = network.names.made(name, "observed") if network.knows(name) else network.names.of(name)
        output, noise = TableFormula(row, "observableFormula"), TableFormula(row, "noiseFormula")
        if network.knows(name) and output.is_atom and output.names == [name] and network.sbml.varies(name):
            response = network.names.of(name)
        overrides = {
            placeholder: cells
            for kind in ("observable", "noise")
            for placeholder, cells in self._overrides(kind, name, {*output.names, *noise.names}, indices).items()
        }

        def lookup(symbol: str) -> Term:
            if symbol in overrides:
                return self._placeholder(symbol, overrides[symbol], indices)
            if not network.knows(symbol) and symbol in (name, "time"):
                return Term(response if symbol == name else "time")
            return network.now(symbol)

        self.outputs[response] = output.write(lookup).text
        self._add_values(response, row, indices)
        given = overrides.get(noise.names[0]) if noise.names else [as_number(row["noiseFormula"]) or 0.0] * len(indices)
        if (
            noise.is_atom
            and given
            and all(isinstance(cell, float) for cell in given)
            and not network.knows(f"{response}_sd")
        ):
            for index, deviation in zip(indices, given):
                if not float(deviation) > 0:
                    at_fault, column = (self._rows[index], "noiseParameters") if noise.names else (row, "noiseFormula")
                    raise at_fault.error(column, "the size of the noise must be above zero.")
            self.columns[f"{response}_sd"] = self._spread(given, indices, math.nan)
        else:
            self.noise[response] = noise.write(lookup).text

    def _add_values(self, response: str, observable: Row, indices: Sequence[int]) -> None:
        values = [self._rows[index].number("measurement") for index in indices]
        self.columns[response] = self._spread(values, indices, math.nan)
        if (distribution := observable.choice("noiseDistribution", ("normal", "laplace"), "normal")) != "normal":
            self.likelihood["distribution"][response] = distribution
        if (transform := observable.choice("observableTransformation", ("lin", "log", "log10"), "lin")) != "lin":
            self.likelihood["transform"][response] = transform
            for index, value in zip(indices, values):
                if value <= 0:
                    message = f"this is not positive, as its {transform} transform needs."
                    raise self._rows[index].error("measurement", message)

    def _overrides(self, kind: str, name: str, symbols: set[str], indices: Sequence[int]) -> dict[str, list[Cell]]:
        """For each placeholder of this kind, its value in each of the rows."""
        column, pattern = f"{kind}Parameters", re.compile(rf"{kind}Parameter([1-9]\d{{0,3}})_{name}")
        count = max((int(match[1]) for match in map(pattern.fullmatch, symbols) if match), default=0)
        table = []
        for row in (self._rows[index] for index in indices):
            cells = [cell.strip() for cell in row[column].split(";")] if row[column] else []
            if len(cells) != count:
                raise row.error(column, f"{name!r} has {count} placeholder(s), but this gives {len(cells)} value(s).")
            table.append([self._override(row, column, cell) for cell in cells])
        return {f"{kind}Parameter{number}_{name}": list(cells) for number, cells in enumerate(zip(*table), 1)}

    def _override(self, row: Row, column: str, cell: str) -> Cell:
        number = as_number(cell)
        if number is None and as_number(cell.replace(",", ".")) is not None:
            raise row.error(column, f"{cell!r} has a comma. Write a point for decimals, and ; between values.")
        try:
            return number if number is not None and math.isfinite(number) else self._network.now(cell).text
        except InputError as error:
            raise error if error.place else row.error(column, error.message) from None

    def _placeholder(self, placeholder: str, cells: Sequence[Cell], indices: Sequence[int]) -> Term:
        """Its one value; or else a column, of the experiments if it is fixed within each."""
        if len(set(cells)) == 1:
            return Term(cells[0]) if isinstance(cells[0], str) else literal(cells[0])
        experiments = self._experiments
        pairs = {(experiments.label_of_row[index], cell) for index, cell in zip(indices, cells)}
        by_experiment = dict(pairs)
        column = self._network.names.made(placeholder, "value") if self._network.knows(placeholder) else placeholder
        if len(by_experiment) == len(pairs):
            experiments.columns[column] = [by_experiment.get(label, cells[0]) for label in experiments.labels]
        else:
            self.columns[column] = self._spread(cells, indices, cells[0])
        return Term(column)

    def _spread(self, cells: Sequence[Cell], indices: Sequence[int], elsewhere: Cell) -> list[Cell]:
        column = [elsewhere] * len(self._rows)
        for index, cell in zip(indices, cells):
            column[index] = cell
        return column


def _time(row: Row) -> float:
    time = row.number("time", finite=False)
    if time < 0:
        raise row.error("time", "this is before the start, which is 0 in PEtab.")
    return time
