"""Everything that is concluded about one case."""

from enum import StrEnum, auto
from typing import Any

from pydantic import Field, field_validator, model_validator

from fitsweep.findings.base import NO_LIMITS, Coords, Estimates, Finding, Limits, MaybeNumber, Number, Statement
from fitsweep.findings.obstacles import Unavailable
from fitsweep.findings.predictions import PredictionTable
from fitsweep.findings.profiles import CaseProfiles, Optimum, Profile
from fitsweep.findings.statistics import Statistics
from fitsweep.findings.verdicts import Verdict


class StartCounts(Finding):
    planned: int
    done: int
    converged: int
    failures: dict[str, int]  # by status, the commonest first


class Minimum(Finding):
    """`resolved` is false if too many minima came before this one to look for barriers within it.

    `as_good` is true of the best, and of those that the data cannot tell from it.
    """

    loss: Number
    estimates: Estimates
    starts: int
    resolved: bool
    as_good: bool | None = None


class LimitsMethod(StrEnum):
    LINEAR = auto()  # refits confirmed the classical limits
    PROFILE = auto()
    UNCHECKED = auto()


class Alternative(Finding):
    """One of several values that fit the data equally well."""

    value: Number
    limits: Limits


class Derived(Finding):
    """A function of the parameters. There are `alternatives`, its own value first, if it is ambiguous."""

    value: MaybeNumber
    standard_error: MaybeNumber
    limits: Limits = NO_LIMITS
    linear_limits: Limits = NO_LIMITS
    limits_method: LimitsMethod = LimitsMethod.UNCHECKED
    verdict: Verdict | None = None
    reason: Statement | None = None
    alternatives: tuple[Alternative, ...] | None = None


class Combination(Derived):
    """A function of undetermined parameters that the data do determine."""

    formula: str
    value: Number


class ConstraintState(StrEnum):
    SLACK = auto()
    BINDING = auto()
    BROKEN = auto()


class Constraint(Finding):
    """An inequality, where it is tightest."""

    formula: str
    slack: Number
    state: ConstraintState
    experiment: str
    time: MaybeNumber


class CaseFindings(Finding):
    """`loss` is None until a fit has converged. A kind of study may add fields in a subclass.

    `initial_loss` and `iterations` are those of the start that gave the best fit. A `hopeless` case has no limits or
    verdicts, and its first warning says why. `unbiased_noise` allows for what the fit has absorbed.

    Only a fit to measurements has `statistics` and verdicts. `predictions` are kept for a Python model, which a report
    may not run. The fields about profiles are there once profiles are stored.
    """

    coords: Coords
    loss: MaybeNumber
    initial_loss: MaybeNumber = None
    iterations: int | None = None
    hopeless: bool = False
    estimates: Estimates = Field(default_factory=dict)
    standard_errors: dict[str, MaybeNumber] = Field(default_factory=dict)
    limits: dict[str, Limits] = Field(default_factory=dict)
    linear_limits: dict[str, Limits] = Field(default_factory=dict)
    limits_method: dict[str, LimitsMethod] = Field(default_factory=dict)
    alternatives: dict[str, tuple[Alternative, ...]] = Field(default_factory=dict)
    identifiability: dict[str, Verdict] = Field(default_factory=dict)
    reasons: dict[str, Statement] = Field(default_factory=dict)
    noise: Estimates = Field(default_factory=dict)
    unbiased_noise: Estimates = Field(default_factory=dict)
    derived: dict[str, Derived] = Field(default_factory=dict)
    combinations: tuple[Combination, ...] = ()
    minima: tuple[Minimum, ...] = ()
    minima_found: int = 0
    fits_on_plateaus: int = 0
    new_minimum_chance: MaybeNumber
    statistics: Statistics | None = None
    starts: StartCounts
    warnings: tuple[Statement, ...]
    constraints: tuple[Constraint, ...] | None = None
    predictions: PredictionTable | None = None
    profile_level: float | None = None
    profile_limits: dict[str, Limits] | None = None
    profiles: dict[str, Profile | Unavailable] | None = None
    better_optimum: Optimum | None = None

    @property
    def is_original(self) -> bool:
        """Rather than a further replicate."""
        return not self.coords.get("replicate")

    def having(self, *verdicts: Verdict) -> list[str]:
        return [name for name, verdict in self.identifiability.items() if verdict in verdicts]

    def json_content(self) -> Any:
        return super().json_content() | {"statistics": self.statistics or {}}

    @property
    def has_unchecked_limits(self) -> bool:
        methods = (*self.limits_method.values(), *(derived.limits_method for derived in self.derived.values()))
        return bool(self.identifiability) and LimitsMethod.UNCHECKED in methods

    @model_validator(mode="before")
    @classmethod
    def _read_classical_limits(cls, fields: Any) -> Any:
        """The first release stored only those."""
        if isinstance(fields, dict) and fields.get("identifiability") and "limits_method" not in fields:
            methods = dict.fromkeys(fields["limits"], LimitsMethod.UNCHECKED)
            return fields | {"linear_limits": fields["limits"], "limits_method": methods}
        return fields

    @field_validator("statistics", mode="before")
    @classmethod
    def _read_no_statistics(cls, value: Any) -> Any:
        return value or None


class ProfiledCase(CaseProfiles):
    """If a run left limits unchecked, `checked` has the findings with all of them checked, under these `settings`."""

    checked: CaseFindings | None = None
    settings: dict[str, Any] | None = None
