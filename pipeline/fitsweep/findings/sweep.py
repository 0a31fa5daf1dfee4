"""What is concluded about a whole sweep."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from fitsweep.findings.base import Coords, Finding, Limits, MaybeNumber, Number, Statement
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.progress import Progress
from fitsweep.findings.rivals import RivalModels
from fitsweep.study.plan import Label


class Spread(Finding):
    """Of one quantity over the replicates. The limits are percentiles."""

    mean: MaybeNumber
    sd: MaybeNumber
    bias: MaybeNumber
    limits: Limits


class ReplicateSpread(Finding):
    coords: Coords
    method: str
    replicates: int
    level: float
    parameters: dict[str, Spread]
    limits_unavailable: Statement | None = None


class EstimateRange(Finding):
    """The numbers of cases that leave a parameter undetermined and that determine it, and its range in the latter."""

    undetermined: int
    determined: int
    range: tuple[Number, Number] | None = None
    at: tuple[Label, Label] | None = None
    standard_errors_apart: MaybeNumber = None


class Movement(Finding):
    """How the estimates move along one axis, with the others at `coords`."""

    axis: str
    coords: Coords
    parameters: dict[str, EstimateRange]


class LowestLoss(Finding):
    """The swept `values` with the lowest loss, with the other axes at `coords`; and which are at an end of theirs."""

    coords: Coords
    values: Coords
    at_ends: tuple[str, ...]


class Summary(Progress):
    """What `show --json` prints. A kind of study may add fields in a subclass."""

    cases: tuple[CaseFindings, ...]
    cases_left_out: int
    models: tuple[RivalModels, ...]
    replicates: tuple[ReplicateSpread, ...]
    # Only moving windows fill this in, but programs may rely on the key.
    course: Mapping[str, Any] = Field(default_factory=dict)
    movements: tuple[Movement, ...]
    lowest: tuple[LowestLoss, ...] = Field(exclude=True)

    @property
    def case_count(self) -> int:
        return len(self.cases) + self.cases_left_out

    @property
    def originals(self) -> list[CaseFindings]:
        """The cases without the further replicates, unless those are all there is."""
        return [case for case in self.cases if case.is_original] or list(self.cases)
