"""Archives side by side, as `fitsweep compare` prints them."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from fitsweep.findings.comparison import BestFit, ComparedArchive, ComparedCase, Comparison, RankedMinimum
from fitsweep.report.blocks import Block, Section, TextTable, table, titled
from fitsweep.report.formats import distinctly, number, to_resolution, with_error
from fitsweep.report.sweep_tables import MOST_ROWS
from fitsweep.study.plan import describe_coords
from fitsweep.text import count_of

MOST_NAMED = 5


def comparison_outline(comparison: Comparison) -> Iterator[Block]:
    archives = comparison.archives
    letters = [chr(ord("A") + index) if index < 26 else str(index + 1) for index in range(len(archives))]
    rows = (
        [letter, archive.path, archive.created, f"{archive.fits.done:,}/{archive.fits.planned:,}"]
        for letter, archive in zip(letters, archives)
    )
    yield table(["", "archive", "created", "fits done"], rows)
    for letter, archive in zip(letters[1:], archives[1:]):
        yield Section(f"{letter} against A", list(_differences(letter, archive)))
    for case in comparison.cases[:MOST_ROWS]:
        yield Section(titled("Best fits", case.coords), [_best_table(letters, case), _minima_table(letters, case)])
    if len(comparison.cases) > MOST_ROWS:
        yield f"{len(comparison.cases) - MOST_ROWS:,} more cases are given by --json."


def _differences(letter: str, archive: ComparedArchive) -> Iterator[Block]:
    rows = [[change.key, _setting(change.before), _setting(change.after)] for change in archive.config_differences]
    yield table(["setting", "A", letter], rows) if rows else "The configs are the same."
    if archive.data_differences:
        yield f"The data differ: {'; '.join(archive.data_differences)}."
    else:
        yield "The data are the same."


def _setting(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 70 else text[:67] + "..."


def _best_table(letters: Sequence[str], case: ComparedCase) -> TextTable:
    def unshared_coords(best: BestFit | None) -> str:
        coords = best.coords if best else {}
        return describe_coords({axis: label for axis, label in coords.items() if axis not in case.coords})

    rows: list[list[Any]] = []
    if any(places := list(map(unshared_coords, case.best))):
        rows.append(["case", *places])
    rows.append(["loss", *(best.loss if best else None for best in case.best)])
    for name in dict.fromkeys(name for best in case.best if best for name in best.estimates):
        rows.append([name, *(_estimate(best, name) for best in case.best)])
    return table(["", *letters], rows)


def _estimate(best: BestFit | None, name: str) -> str:
    if not best or name not in best.estimates:
        return "-"
    return f"{with_error(best.estimates[name], best.standard_errors[name])} {best.identifiability.get(name, '')}"


def _minima_table(letters: Sequence[str], case: ComparedCase) -> TextTable:
    def cell(minimum: RankedMinimum | None) -> str:
        return f"{number(minimum.loss)} ({count_of(minimum.starts, 'start')})" if minimum else "not found"

    points = [next(filter(None, minima)).estimates for minima in case.minima]
    names = list(dict.fromkeys(name for point in points for name in point))
    texts = {name: _value_texts(case, name, [point[name] for point in points if name in point]) for name in names}
    # Minima are named by few parameters, so those that tell them apart come first.
    telling = sorted(names, key=lambda name: len(set(texts[name].values())) == 1) if len(names) > MOST_NAMED else names
    rows = []
    for point, minima in zip(points, case.minima):
        named = [f"{name}={texts[name][point[name]]}" for name in telling if name in point]
        rows.append([", ".join(named[:MOST_NAMED]), *map(cell, minima)])
    return table(["minimum near", *letters], rows)


def _value_texts(case: ComparedCase, name: str, values: Sequence[float]) -> dict[float, str]:
    error = min(filter(None, (best.standard_errors.get(name) for best in case.best if best)), default=None)
    return dict(zip(values, [to_resolution(value, error) for value in values] if error else distinctly(values)))
