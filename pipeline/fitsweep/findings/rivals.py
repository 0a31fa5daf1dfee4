"""How rival models compare on the same data."""

from typing import Literal

from pydantic import Field

from fitsweep.findings.base import Coords, Finding, MaybeNumber, Number, Statement
from fitsweep.findings.statistics import Test


class ModelScore(Finding):
    model: str
    parameters: int
    loss: Number
    aic: MaybeNumber
    aicc: MaybeNumber
    bic: MaybeNumber
    akaike_weight: MaybeNumber
    posterior_share: MaybeNumber
    lack_of_fit: Test


class Preference(Statement):
    """The two best models, and how far apart the criterion puts them."""

    best: str
    second: str
    criterion: Literal["aic", "aicc"]
    gap: Number
    # Where the responses differ in noise: whether each has had a variance of its own, or that was not possible.
    noise: Literal["alike", "by_response", "wrongly_pooled"] = "alike"


class NoRanking(Statement):
    """Not every model has information criteria."""


class RivalModels(Finding):
    coords: Coords
    models: tuple[ModelScore, ...]
    posterior_unavailable: Statement | None
    conclusion: Statement
    by_response: bool = False  # whether the criteria and shares have a variance for each response
    has_priors: bool = Field(default=False, exclude=True)
