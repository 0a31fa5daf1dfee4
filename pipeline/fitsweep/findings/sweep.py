"""What is concluded about a whole sweep."""

from collections.abc import Mapping
from enum import StrEnum, auto
from typing import Any

from pydantic import Field

from fitsweep.findings.base import Coords, Finding, Limits, MaybeNumber, Number, Statement
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.progress import Progress
from fitsweep.findings.rivals import RivalModels
from fitsweep.study.plan import Label


class Match(StrEnum):
    """How a case was put on the branch that it is compared on."""

    OWN = auto()
    OTHER_MINIMUM = auto()
    RELABELLED = auto()
    LEFT_OUT = auto()


class BranchCounts(Finding):
    """How many cases have several solutions, and how many are not taken at their own estimates."""

    with_several: int = 0
    other_minimum: int = 0
    relabelled: int = 0
    left_out: int = 0


class NotDetermined(Statement):
    """Its spread would only show where the search stopped."""


class RestsOnHopelessFit(Statement):
    pass


class SometimesUndetermined(Statement):
    replicates: int


class EstimateOnBound(Statement):
    """A bootstrap is not consistent there."""


class OpenOnOneSide(Statement):
    """The measurements set no limit on one side, which a percentile cannot show."""


class Spread(Finding):
    """Of one quantity over the replicates. The limits are percentiles."""

    mean: MaybeNumber
    sd: MaybeNumber
    bias: MaybeNumber
    limits: Limits
    unavailable: Statement | None = None
    caveat: Statement | None = None


class ReplicateSpread(Finding):
    coords: Coords
    method: str
    replicates: int
    level: float
    parameters: dict[str, Spread]
    combinations: dict[str, Spread]
    branches: BranchCounts
    limits_unavailable: Statement | None = None


class Sharing(StrEnum):
    """How much of their data two cases have in common, which decides what their distance is measured in."""

    NONE = auto()
    SOME = auto()
    ALL = auto()


class EstimateRange(Finding):
    """The numbers of cases that leave a parameter undetermined and that determine it, and its range in the latter.

    The ends lie `standard_errors_apart`: those of their difference, or where all data are shared, of one estimate.
    """

    undetermined: int
    determined: int
    range: tuple[Number, Number] | None = None
    at: tuple[Label, Label] | None = None
    standard_errors_apart: MaybeNumber = None
    shared_data: Sharing | None = None
    standard_error: MaybeNumber = Field(default=None, exclude=True)  # the smaller at the two ends


class Movement(Finding):
    """How the estimates move along one axis, with the others at `coords`."""

    axis: str
    coords: Coords
    parameters: dict[str, EstimateRange]
    branches: BranchCounts


class Influence(Finding):
    """The parameter in which an experiment departs most from the others, and by how many standard errors.

    `p_value` allows for all the experiments and parameters tested. The rest is that parameter's estimate.
    """

    experiment: str
    parameter: str
    standard_errors: Number
    p_value: Number
    significant: bool
    with_it: MaybeNumber = None
    without_it: MaybeNumber = None
    standard_error: MaybeNumber = Field(default=None, exclude=True)


class LeaveOneOut(Finding):
    """The experiments, the most discordant first."""

    coords: Coords
    experiments: tuple[Influence, ...]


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
    leave_one_out: tuple[LeaveOneOut, ...] = ()
    # For each subset that lacks one experiment, that experiment.
    left_out_of: dict[str, str] = Field(default_factory=dict)
    lowest: tuple[LowestLoss, ...] = Field(exclude=True)

    @property
    def case_count(self) -> int:
        return len(self.cases) + self.cases_left_out

    @property
    def originals(self) -> list[CaseFindings]:
        """The cases without the further replicates, unless those are all there is."""
        return [case for case in self.cases if case.is_original] or list(self.cases)

    def as_read(self, coords: Coords) -> Coords:
        """With a subset called "without e9" rather than by the experiments that it keeps."""
        experiment = self.left_out_of.get(str(coords.get("subset")))
        return coords if experiment is None else {**coords, "subset": f"without {experiment}"}
