"""How rival models compare on the same data."""

from typing import Literal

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


class NoRanking(Statement):
    """Not every model has information criteria."""


class RivalModels(Finding):
    coords: Coords
    models: tuple[ModelScore, ...]
    posterior_unavailable: Statement | None
    conclusion: Statement
