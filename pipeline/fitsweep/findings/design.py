"""The information in the experiments that were run, and those to run next."""

from typing import Literal

from fitsweep.findings.base import Coords, Estimates, Finding, Limits, MaybeNumber, Number, Numbers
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


class AlongValley(Finding):
    """Of each parameter, over the equally good fits that were tried: the lowest and highest.

    `standard_errors` are those after all the proposals, with None for unbounded.
    """

    undetermined: tuple[str, ...]
    values: dict[str, tuple[Number, Number]]
    standard_errors: dict[str, Limits]
    determined_throughout: tuple[str, ...]  # by the first proposal


class NextExperiments(Finding):
    """`between` names the models or minima to tell apart, and `assumed_sd` the noise of what was never measured.

    Where the data leave a `valley`, the `estimates` are a point in its middle.
    """

    goal: Literal["estimation", "discrimination", "blend"]
    candidates: int
    between: tuple[str, ...]
    estimates: Estimates
    standard_errors_now: dict[str, MaybeNumber]
    assumed_sd: Estimates
    proposals: tuple[Proposal, ...]
    newly_determined: tuple[str, ...] = ()  # by the first proposal
    valley: AlongValley | None = None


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
