"""A PEtab problem's files, with every row remembering where it came from."""

import csv
import io
import math
import os
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fitsweep.errors import InputError, listing, suggest
from fitsweep.text import read_text

LARGEST_FILE = 256 << 20
MOST_LINES, MOST_CELLS = 2_000_000, 20_000_000

_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
_MISSING = ("nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A")
_PRIORS = tuple(f"{use}Prior{part}" for use in ("initialization", "objective") for part in ("Type", "Parameters"))

# The required columns of each table, and then its optional ones.
_COLUMNS = {
    "condition": (("conditionId",), ("conditionName",)),
    "measurement": (
        ("observableId", "simulationConditionId", "measurement", "time"),
        ("preequilibrationConditionId", "observableParameters", "noiseParameters"),
    ),
    "observable": (
        ("observableId", "observableFormula", "noiseFormula"),
        ("observableTransformation", "noiseDistribution"),
    ),
    "parameter": (
        ("parameterId", "estimate"),
        ("parameterScale", "lowerBound", "upperBound", "nominalValue", *_PRIORS),
    ),
}


def as_number(cell: str) -> float | None:
    return float(cell) if _NUMBER.fullmatch(cell) else None


@dataclass(frozen=True)
class Row:
    """A cell that is missing, or whose column is, reads as empty."""

    place: str
    cells: Mapping[str, str]

    def __getitem__(self, column: str) -> str:
        cell = self.cells.get(column, "")
        return "" if cell in _MISSING and not (cell == "NA" and column.endswith(("Id", "Formula"))) else cell

    def error(self, column: str, message: str) -> InputError:
        return InputError(f"column {column!r}: {message}", place=self.place)

    def number(self, column: str, finite: bool = True) -> float:
        number = as_number(self[column])
        if number is None or (finite and math.isinf(number)):
            written = self.cells.get(column, "")
            fault = f"{written[:60]!r} is not a finite number" if written else "the cell is empty"
            raise self.error(column, f"{fault}. Write a number, with a point for decimals.")
        return number

    def choice(self, column: str, choices: Collection[str], default: str = "") -> str:
        cell = self[column] or default
        if cell not in choices:
            raise self.error(column, f"{cell!r} is not supported here. {suggest(cell, choices, 'choices')}")
        return cell

    def reference(self, column: str, known: Collection[str], noun: str) -> str:
        if self[column] not in known:
            raise self.error(column, f"{self[column]!r} is not among the {noun}. {suggest(self[column], known, noun)}")
        return self[column]


@dataclass(frozen=True)
class ProblemFiles:
    sbml: Path
    conditions: Mapping[str, Row]
    observables: Mapping[str, Row]
    parameters: Mapping[str, Row]
    measurements: Sequence[Row]


def locate(name: str | os.PathLike[str], beside: Path | None) -> Path:
    if "://" in os.fspath(name):
        raise InputError(f"{name} is an address. Download the file, and name the copy.", place=str(beside or ""))
    return (beside.parent if beside else Path()) / os.path.expanduser(os.fspath(name).replace("\\", "/"))


def read_problem(problem: Any, file: Path) -> ProblemFiles:
    _check_listing(problem, str(file))
    (only,) = problem["problems"]

    def rows(kind: str, names: str | Sequence[str]) -> list[Row]:
        table: list[Row] = []
        lines = cells = 0
        for name in [names] if isinstance(names, str) else names:
            text = read_text(path := locate(name, file), LARGEST_FILE)
            lines += text.count("\n")
            cells += text.count("\n") + text.count("\t")
            if lines > MOST_LINES or cells > MOST_CELLS:
                limits = f"{MOST_LINES:,} lines or {MOST_CELLS:,} cells"
                raise InputError(f"the {kind} table is past the limit of {limits}.", place=str(path))
            table += _read_table(text, path, kind)
        return table

    measurements = rows("measurement", only["measurement_files"])
    if not measurements:
        raise InputError("the problem has no measurements.", place=str(file))
    return ProblemFiles(
        sbml=locate(only["sbml_files"][0], file),
        conditions=_by_id(rows("condition", only["condition_files"]), "conditionId"),
        observables=_by_id(rows("observable", only["observable_files"]), "observableId"),
        parameters=_by_id(rows("parameter", problem["parameter_file"]), "parameterId"),
        measurements=measurements,
    )


def _check_listing(problem: Any, place: str) -> None:
    if not isinstance(problem, Mapping) or "format_version" not in problem:
        raise InputError("this is not a PEtab problem: it has no format_version.", place=place)
    if (version := str(problem["format_version"])).split(".")[0] != "1":
        raise InputError(f"PEtab version {version} is not supported. Give the problem in version 1.", place=place)
    import jsonschema  # type: ignore[import-untyped]
    from petab.v1.yaml import validate_yaml_syntax

    try:
        validate_yaml_syntax({**problem, "format_version": 1})
    except jsonschema.ValidationError as error:
        raise InputError(f"{error.message[:200]}.", tuple(error.absolute_path), place) from None
    if len(problem["problems"]) != 1 or len(problem["problems"][0]["sbml_files"]) != 1:
        raise InputError("only problems with exactly one model are supported. Fit each by itself.", place=place)
    known = {"format_version", "parameter_file", "problems", "sbml_files", "visualization_files"}
    known |= {f"{kind}_files" for kind in _COLUMNS if kind != "parameter"}
    for key, value in {**problem, **problem["problems"][0]}.items():
        if value and key not in known:
            raise InputError(f"this is not supported. {suggest(str(key), sorted(known), 'keys')}", (key,), place)


def _read_table(text: str, path: Path, kind: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter="\t", strict=True)
    try:
        lines = [(f"{path}:{reader.line_num}", [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(
            f"cannot read this row: {error}. Check its quotes.", place=f"{path}:{reader.line_num}"
        ) from None
    (place, header), *body = [line for line in lines if any(line[1])] or [(str(path), [])]
    _check_header(header, kind, place)
    rows = []
    for place, cells in body:
        if any(cell for column, cell in enumerate(cells) if column >= len(header) or not header[column]):
            raise InputError("a cell of this row has no header. Put exactly one tab between cells.", place=place)
        rows.append(Row(place, {name: cell for name, cell in zip(header, cells) if name}))
    return rows


def _check_header(header: Sequence[str], kind: str, place: str) -> None:
    required, optional = _COLUMNS[kind]
    # Tables may have further columns, so a misspelt optional one would otherwise go unread.
    spellings = {name.lower(): name for name in (*required, *optional)}
    counts = Counter(filter(None, header))
    for name, count in counts.items():
        if (meant := spellings.get(re.sub(r"[\s_]", "", name.lower()), name)) not in counts:
            raise InputError(f"the column {name!r} must be spelt {meant!r}.", place=place)
        if count > 1:
            raise InputError(f"the column {name!r} appears twice. Remove one.", place=place)
    if missing := [name for name in required if name not in header]:
        cure = "A PEtab table begins with its header, and has tabs between its cells."
        raise InputError(f"the {kind} table has no column {listing(map(repr, missing))}. {cure}", place=place)


def _by_id(rows: Sequence[Row], column: str) -> dict[str, Row]:
    by_id: dict[str, Row] = {}
    for row in rows:
        name = row[column]
        if not (name.isidentifier() or (name and column == "conditionId")):
            raise row.error(column, f"{name!r} is no identifier. Use letters, digits and _, and begin with a letter.")
        if by_id.setdefault(name, row) is not row:
            raise row.error(column, f"{name!r} is listed twice, first at {by_id[name].place}. Remove one.")
    return by_id
