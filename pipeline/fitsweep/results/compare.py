"""Puts archives side by side: their configs, data, minima, estimates and verdicts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.case_selection import case_at
from fitsweep.analysis.solutions import loss_unit_of, uncertainty_of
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
# Estimates agree within one standard error. Without one, they agree within the first share of the ground that the
# search covered; and a search is never held to less than the second.
WITHOUT_ERROR, SEARCH_PRECISION = 1e-3, 1e-6


class _Compared(NamedTuple):
    case: CaseFindings
    tolerances: dict[str, float]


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
        cases=tuple(_side_by_side(dict(zip(shared, key)), archives, row) for key, row in matched.items() if any(row)),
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


def _side_by_side(coords: Coords, archives: Sequence[Archive], cases: Sequence[CaseFindings | None]) -> ComparedCase:
    # Each row, with the minimum that began it and that one's case.
    rows: list[tuple[list[RankedMinimum | None], RankedMinimum, _Compared]] = []
    for number, case in enumerate(cases):
        if case is None:
            continue
        compared = _Compared(case, _tolerances(archives[number], case))
        for rank, minimum in enumerate(case.minima[:MOST_MINIMA]):
            ranked = RankedMinimum(**minimum.given_fields(), rank=rank)
            for row, first, first_case in rows:
                if row[number] is None and _are_same(first, first_case, ranked, compared):
                    row[number] = ranked
                    break
            else:
                rows.append(([ranked if column == number else None for column in range(len(cases))], ranked, compared))
    best = tuple(
        BestFit(**{name: getattr(case, name) for name in BestFit.model_fields}) if case else None for case in cases
    )
    return ComparedCase(coords=coords, best=best, minima=tuple(tuple(row) for row, _, _ in rows))


def _tolerances(archive: Archive, case: CaseFindings) -> dict[str, float]:
    """The ground covered is the range of the starts and their ends, or a value's distance from zero if that is less."""
    fits = archive.plan.fits_of(case_at(archive.plan, case.coords))
    visited = np.vstack([archive.read("guess", fits), archive.read("estimate", fits)])
    ranges = dict(zip(archive.plan.parameters, np.fmax.reduce(visited) - np.fmin.reduce(visited)))
    tolerances = {}
    for name, value in case.estimates.items():
        ground, error = float(np.fmin(ranges.get(name, math.inf) or math.inf, abs(value))), uncertainty_of(case, name)
        tolerances[name] = max(error, SEARCH_PRECISION * ground) if error else WITHOUT_ERROR * ground
    return tolerances


def _are_same(first: RankedMinimum, of_first: _Compared, second: RankedMinimum, of_second: _Compared) -> bool:
    """Along a valley, minima are the same if their losses and what they do determine agree."""
    names = first.estimates.keys() & second.estimates.keys()
    unit = min(loss_unit_of(of_first.case), loss_unit_of(of_second.case)) or 0.01 * abs(first.loss)
    losses_agree = abs(first.loss - second.loss) <= max(0.1 * unit, 1e-20)
    if not names:
        return losses_agree and first.rank == second.rank == 0
    if losses_agree:
        names -= set(of_first.case.having(*UNDETERMINED)) & set(of_second.case.having(*UNDETERMINED))
    for name in names:
        known = [compared.tolerances.get(name, 0.0) for compared in (of_first, of_second)]
        has_errors = all(compared.case.standard_errors.get(name) for compared in (of_first, of_second))
        if abs(first.estimates[name] - second.estimates[name]) > (min(known) if has_errors else max(known)):
            return False
    return True
