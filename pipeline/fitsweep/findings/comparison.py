"""Archives side by side. Differences are from the first, and each row has an entry for each archive."""

from typing import Any

from fitsweep.findings.base import Coords, Estimates, Finding, MaybeNumber
from fitsweep.findings.case import Minimum
from fitsweep.findings.progress import FitCounts
from fitsweep.findings.verdicts import Verdict


class ConfigDifference(Finding):
    key: str
    before: Any
    after: Any


class ComparedArchive(Finding):
    path: str
    created: str
    complete: bool
    fits: FitCounts
    config_differences: tuple[ConfigDifference, ...]
    data_differences: tuple[str, ...]


class BestFit(Finding):
    coords: Coords
    loss: MaybeNumber
    estimates: Estimates
    standard_errors: dict[str, MaybeNumber]
    identifiability: dict[str, Verdict]


class RankedMinimum(Minimum):
    rank: int


class ComparedCase(Finding):
    coords: Coords
    best: tuple[BestFit | None, ...]
    minima: tuple[tuple[RankedMinimum | None, ...], ...]


class Comparison(Finding):
    """What `compare --json` prints."""

    archives: tuple[ComparedArchive, ...]
    cases: tuple[ComparedCase, ...]
