"""What an archive's subsets show together. The model is loaded only where subsets can share values."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fitsweep.analysis.across_cases import along
from fitsweep.analysis.branches import Matched, match_along
from fitsweep.analysis.solutions import Solutions
from fitsweep.archive.reader import Archive
from fitsweep.findings.base import Coords
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.sweep import Influence, LeaveOneOut, Match
from fitsweep.findings.verdicts import UNDETERMINED

if TYPE_CHECKING:
    from fitsweep.analysis.subset_tests import SubsetTests
    from fitsweep.study.fit_study import FitStudy

MOST_GROUPS_TESTED = 40


class SubsetFindings:
    def __init__(self, archive: Archive) -> None:
        self._archive, self._rules = archive, archive.settings.sweep.subsets

    @functools.cached_property
    def left_out(self) -> dict[str, str]:
        """For each subset of a leave-one-out sweep, the experiment that it lacks. Two are simply each alone."""
        if not any(rule.kind == "leave_one_out" for rule in self._rules):
            return {}
        study = self._study
        measured = np.unique(study.observations.experiment).tolist()
        lacking = {
            label: set(measured) - set(subset.experiments)
            for label, subset in study.subsets.items()
            if subset.experiments and label == "+".join(study.dataset.labels[kept] for kept in subset.experiments)
        }
        names = {label: study.dataset.labels[min(gap)] for label, gap in lacking.items() if len(gap) == 1}
        return names if len(measured) > 2 else {}

    def overlap(self, first: Matched, second: Matched) -> bool:
        rule, *others = self._rules
        if not others and (rule.by or rule.kind in ("each", "each_response")):
            return False
        return self._tests.overlap(str(first.coords["subset"]), str(second.coords["subset"]))

    def error_of_difference(self, name: str, first: Matched, second: Matched) -> float:
        """NaN where the model may not be run."""
        from fitsweep.model.python_model import UntrustedCode

        try:
            return self._tests.error_of_difference(
                name, (first.coords, first.estimates), (second.coords, second.estimates)
            )
        except UntrustedCode:
            return math.nan

    def leave_one_out(self, cases: Sequence[CaseFindings]) -> tuple[LeaveOneOut, ...]:
        judged = [case for case in cases if case.identifiability and case.is_original]
        groups = along([case for case in judged if case.coords.get("subset") in self.left_out], "subset")
        tested = (self._test(coords, members) for coords, members in groups[:MOST_GROUPS_TESTED] if len(members) > 1)
        return tuple(filter(None, tested))

    def _test(self, coords: Coords, cases: Sequence[CaseFindings]) -> LeaveOneOut | None:
        from fitsweep.model.python_model import UntrustedCode

        matched = [one for one in match_along(list(map(Solutions.of, cases)), "subset") if one.match != Match.LEFT_OUT]
        start = {name: value for member in reversed(matched) for name, value in member.estimates.items()}
        try:
            estimates, influences = self._tests.influence(coords, start)
        except UntrustedCode:
            return None
        without = {self.left_out[str(member.coords["subset"])]: member for member in matched}
        rows = tuple(_with_estimates(row, estimates, without.get(row.experiment)) for row in influences)
        return LeaveOneOut(coords=coords, experiments=rows) if rows else None

    @functools.cached_property
    def _study(self) -> "FitStudy":
        from fitsweep.analysis.fit_analysis import with_measurements

        return with_measurements(self._archive.study)

    @functools.cached_property
    def _tests(self) -> "SubsetTests":
        from fitsweep.analysis.subset_tests import SubsetTests

        return SubsetTests(self._study)


def _with_estimates(row: Influence, estimates: dict[str, float], without: Matched | None) -> Influence:
    name, case = row.parameter, without and without.solutions.findings
    if not without or not case or name not in without.estimates or case.identifiability[name] in UNDETERMINED:
        return row
    return row.updated(
        with_it=estimates[name], without_it=without.estimates[name], standard_error=without.standard_error(name)
    )
