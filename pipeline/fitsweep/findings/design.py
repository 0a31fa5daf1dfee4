"""The information in the experiments that were run, and those to run next."""

from typing import Literal

from fitsweep.findings.base import Coords, Estimates, Finding, MaybeNumber, Number, Numbers
from fitsweep.findings.obstacles import Unavailable


class DesignCriteria(Finding):
    """D, E and A of the information in log-parameters; None where that matrix is singular."""

    label: str
    ln_det: MaybeNumber
    smallest_eigenvalue: MaybeNumber
    trace_of_inverse: MaybeNumber
    rank: int


class Proposal(Finding):
    """An experiment `like` an existing one, and the standard errors once it and those before it have been run.

    `separation` is the squared distance between the rivals' predictions, in their joint uncertainty.
    """

    name: str | None
    like: str
    settings: dict[str, float]
    times: Numbers | None
    measure: tuple[str, ...]
    ln_det_gain: Number
    separation: MaybeNumber
    standard_errors: dict[str, MaybeNumber]


class NextExperiments(Finding):
    """`between` names the models or minima to tell apart, and `assumed_sd` the noise of what was never measured."""

    goal: Literal["estimation", "discrimination", "blend"]
    candidates: int
    between: tuple[str, ...]
    estimates: Estimates
    standard_errors_now: dict[str, MaybeNumber]
    assumed_sd: Estimates
    proposals: tuple[Proposal, ...]

    @property
    def newly_determined(self) -> list[str]:
        """The parameters that only the first proposal would determine."""

        def is_within(error: float | None, size: float) -> bool:
            return error is not None and error <= size

        before, after = self.standard_errors_now, self.proposals[0].standard_errors
        return [
            name
            for name, value in self.estimates.items()
            if not is_within(before[name], abs(value)) and is_within(after[name], abs(value) / 4)
        ]


class CaseDesign(Finding):
    coords: Coords
    experiments: tuple[DesignCriteria, ...]
    pairs: tuple[DesignCriteria, ...]
    subsets: tuple[DesignCriteria, ...]
    next: NextExperiments | Unavailable


class Designs(Finding):
    """What `design --json` prints."""

    complete: bool
    cases: tuple[CaseDesign, ...]
