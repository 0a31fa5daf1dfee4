"""Puts archives side by side: their configs, data, minima, estimates and verdicts."""

import math
from collections.abc import Sequence

from fitsweep.analysis.records import Record, plain
from fitsweep.archive.differences import config_differences, data_differences
from fitsweep.archive.reader import Archive
from fitsweep.results.summary import summarise

MOST_CASES = 200
MOST_MINIMA = 20
# Estimates agree within this share of their size, or within one standard error.
AGREEMENT = 1e-3


def compare_archives(archives: Sequence[Archive]) -> Record:
    """Differences are from the first. Cases pair up along shared axes; along others, the best fit stands for all."""
    first, summaries = archives[0], [summarise(archive, {}, MOST_CASES) for archive in archives]
    shared = [axis for axis in first.plan.axes if all(axis in archive.plan.axes for archive in archives)]
    matched: dict[tuple, list[Record | None]] = {}
    for number, summary in enumerate(summaries):
        for case in summary["cases"]:
            row = matched.setdefault(tuple(case["coords"][axis] for axis in shared), [None] * len(archives))
            held = row[number]
            if case["loss"] is not None and (held is None or _is_better(case, held)):
                row[number] = case
    return plain(
        {
            "archives": [
                {
                    "path": archive.path,
                    "created": archive.attributes["created"],
                    **{key: summary[key] for key in ("complete", "fits")},
                }
                | {
                    "config_differences": [
                        one._asdict() | {"key": ".".join(one.key)}
                        for one in config_differences(first.config, archive.config)
                    ]
                }
                | {"data_differences": data_differences(first.tables, archive.tables)}
                for archive, summary in zip(archives, summaries)
            ],
            "cases": [
                {"coords": dict(zip(shared, key)), **_side_by_side(row)} for key, row in matched.items() if any(row)
            ],
        }
    )


def _is_better(case: Record, held: Record) -> bool:
    """Of the same data and objective, the lower loss; otherwise the one with more data, or else the first."""
    if all(case["coords"].get(axis) == held["coords"].get(axis) for axis in ("objective", "subset", "replicate")):
        return case["loss"] < held["loss"]
    return case["statistics"].get("values", 0) > held["statistics"].get("values", 0)


def _side_by_side(cases: Sequence[Record | None]) -> Record:
    minima: list[list[Record | None]] = []
    for number, case in enumerate(cases):
        for rank, minimum in enumerate(case["minima"][:MOST_MINIMA] if case else ()):
            entry = {**minimum, "rank": rank}
            row = next((row for row in minima if row[number] is None and _same(row, cases, entry, number)), None)
            if row is None:
                minima.append([None] * len(cases))
                row = minima[-1]
            row[number] = entry
    keys = ("coords", "loss", "estimates", "standard_errors", "identifiability")
    return {"best": [case and {key: case[key] for key in keys} for case in cases], "minima": minima}


def _same(row: Sequence[Record | None], cases: Sequence[Record | None], minimum: Record, number: int) -> bool:
    """Along a valley, the best minima are the same if their losses and what they do determine agree."""
    other, other_case = next((entry, case) for entry, case in zip(row, cases) if entry and case)
    case = cases[number]
    assert case is not None
    names = minimum["estimates"].keys() & other["estimates"].keys()
    if minimum["rank"] == other["rank"] == 0 and math.isclose(
        minimum["loss"], other["loss"], rel_tol=AGREEMENT, abs_tol=1e-20
    ):
        loose = ("unidentified", "runaway")
        names = {
            name
            for name in names
            if not (case["identifiability"].get(name) in loose and other_case["identifiability"].get(name) in loose)
        }
    elif not names:
        return False
    errors = {
        name: min(case["standard_errors"].get(name) or 0.0, other_case["standard_errors"].get(name) or 0.0)
        for name in names
    }
    return all(
        math.isclose(minimum["estimates"][name], other["estimates"][name], rel_tol=AGREEMENT, abs_tol=errors[name])
        for name in names
    )
