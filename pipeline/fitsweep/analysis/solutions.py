"""The sets of estimates that fit one case equally well, and how finely its losses can be told apart."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fitsweep.findings.base import Coords
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.verdicts import UNDETERMINED

# In loss units: a rise that is within the 95% limits under every objective, and one that is only rounding.
AS_GOOD, TIED = 1.92, 0.01

Point = Mapping[str, float]


class Solutions(NamedTuple):
    """The case's own estimates come first. A case that was not analysed has no `findings`."""

    coords: Coords
    points: Sequence[Point]
    is_tied: Sequence[bool]  # with the best in loss, as the twins of a symmetry are
    findings: CaseFindings | None = None

    @classmethod
    def of(cls, case: CaseFindings) -> "Solutions":
        points, is_tied, unit = [case.estimates], [True], loss_unit_of(case)
        best = min(minimum.loss for minimum in case.minima)
        for minimum in case.minima:
            rise = minimum.loss - best
            is_as_good = rise < AS_GOOD * unit if minimum.as_good is None else minimum.as_good
            if is_as_good and minimum.estimates != case.estimates:
                points.append(minimum.estimates)
                is_tied.append(rise <= TIED * unit)
        if len(points) == 1 and case.alternatives and all(len(each) == 2 for each in case.alternatives.values()):
            # A twin that no start reached is known only from the alternatives.
            points.append(case.estimates | {name: each[1].value for name, each in case.alternatives.items()})
            is_tied.append(False)
        return cls(case.coords, points, is_tied, case)

    @property
    def undetermined(self) -> list[str]:
        return self.findings.having(*UNDETERMINED) if self.findings else []


def loss_unit_of(case: CaseFindings) -> float:
    """About what a move of one standard error adds to the loss. Zero where nothing measures the noise."""
    statistics = case.statistics
    if statistics is None or case.loss is None or statistics.degrees_of_freedom <= 0:
        return 1.0 if statistics and statistics.noise_is_given else 0.0
    return 1.0 if statistics.residual_sd is None else case.loss / statistics.degrees_of_freedom


def loss_resolution(cases: Sequence[CaseFindings]) -> float:
    """A difference in loss that begins to matter. Without a measure of noise, one that a search can resolve."""
    return min((loss_unit_of(case) or 1e-4 * abs(case.loss) for case in cases if case.loss), default=0.0)


def uncertainty_of(case: CaseFindings, name: str) -> float | None:
    """The standard error, or else what the nearer limit implies."""
    if error := case.standard_errors.get(name):
        return error
    value = case.estimates[name]
    ends = [end for end in case.limits.get(name, ()) if end is not None and end != value]
    return min((abs(end - value) / 2 for end in ends), default=None)
