"""Puts archives side by side: their configs, data, minima, estimates and verdicts."""

import math
from collections.abc import Sequence

from fitsweep.archive.differences import config_differences, data_differences
from fitsweep.archive.reader import Archive
from fitsweep.findings.base import Coords
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.comparison import (
    BestFit,
    ComparedArchive,
    ComparedCase,
    Comparison,
    ConfigDifference,
    RankedMinimum,
)
from fitsweep.findings.verdicts import UNDETERMINED
from fitsweep.results.progress import progress_of
from fitsweep.results.summary import summarise

MOST_CASES = 200
MOST_MINIMA = 20
# Estimates agree within this share of their size, or within one standard error.
AGREEMENT = 1e-3


def compare_archives(archives: Sequence[Archive]) -> Comparison:
    """Cases pair up along the axes that all share; along others, the best fit stands for all."""
    shared = [axis for axis in archives[0].plan.axes if all(axis in archive.plan.axes for archive in archives)]
    matched: dict[tuple, list[CaseFindings | None]] = {}
    for number, archive in enumerate(archives):
        for case in summarise(archive, {}, MOST_CASES).cases:
            row = matched.setdefault(tuple(case.coords[axis] for axis in shared), [None] * len(archives))
            held = row[number]
            if case.minima and (held is None or _is_better(case, held)):
                row[number] = case
    return Comparison(
        archives=tuple(_against(archives[0], archive) for archive in archives),
        cases=tuple(_side_by_side(dict(zip(shared, key)), row) for key, row in matched.items() if any(row)),
    )


def _against(first: Archive, archive: Archive) -> ComparedArchive:
    progress = progress_of(archive)
    # As today's settings, so that a default which is newer than one archive is no difference.
    differences = config_differences(first.settings.to_json(), archive.settings.to_json())
    return ComparedArchive(
        path=archive.path,
        created=archive.attributes["created"],
        complete=progress.complete,
        fits=progress.fits,
        config_differences=tuple(
            ConfigDifference(key=".".join(key), before=before, after=after) for key, before, after in differences
        ),
        data_differences=tuple(data_differences(first.tables, archive.tables)),
    )


def _is_better(case: CaseFindings, held: CaseFindings) -> bool:
    """Of the same data and objective, the lower loss; otherwise the one with more data, or else the first."""
    if all(case.coords.get(axis) == held.coords.get(axis) for axis in ("objective", "subset", "replicate")):
        return case.minima[0].loss < held.minima[0].loss
    return _values(case) > _values(held)


def _values(case: CaseFindings) -> int:
    return case.statistics.values if case.statistics else 0


def _side_by_side(coords: Coords, cases: Sequence[CaseFindings | None]) -> ComparedCase:
    # Each row, with the minimum that began it and that one's case.
    rows: list[tuple[list[RankedMinimum | None], RankedMinimum, CaseFindings]] = []
    for number, case in enumerate(cases):
        if case is None:
            continue
        for rank, minimum in enumerate(case.minima[:MOST_MINIMA]):
            ranked = RankedMinimum(**minimum.given_fields(), rank=rank)
            for row, first, first_case in rows:
                if row[number] is None and _are_same(first, first_case, ranked, case):
                    row[number] = ranked
                    break
            else:
                rows.append(([ranked if column == number else None for column in range(len(cases))], ranked, case))
    best = tuple(
        BestFit(**{name: getattr(case, name) for name in BestFit.model_fields}) if case else None for case in cases
    )
    return ComparedCase(coords=coords, best=best, minima=tuple(tuple(row) for row, _, _ in rows))


def _are_same(first: RankedMinimum, first_case: CaseFindings, second: RankedMinimum, second_case: CaseFindings) -> bool:
    """Along a valley, the best minima are the same if their losses and what they do determine agree."""
    names = first.estimates.keys() & second.estimates.keys()
    if first.rank == second.rank == 0 and math.isclose(first.loss, second.loss, rel_tol=AGREEMENT, abs_tol=1e-20):
        names -= set(first_case.having(*UNDETERMINED)) & set(second_case.having(*UNDETERMINED))
    elif not names:
        return False
    for name in names:
        error = min(case.standard_errors.get(name) or 0.0 for case in (first_case, second_case))
        if not math.isclose(first.estimates[name], second.estimates[name], rel_tol=AGREEMENT, abs_tol=error):
            return False
    return True
