"""Ranks rival models by their information criteria and posterior shares."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from fitsweep.analysis.across_cases import along
from fitsweep.config.schema import Config
from fitsweep.findings.base import Coords, Statement
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.obstacles import Cause, Obstacle
from fitsweep.findings.rivals import ModelScore, NoRanking, Preference, RivalModels
from fitsweep.findings.statistics import InformationCriteria, Statistics

_NO_CRITERIA = InformationCriteria(aic=None, aicc=None, bic=None, estimated=0)


class _Rival(NamedTuple):
    label: str
    loss: float
    statistics: Statistics

    @property
    def criteria(self) -> InformationCriteria:
        criteria = self.statistics.criteria
        return criteria if isinstance(criteria, InformationCriteria) else _NO_CRITERIA


def compare_models(cases: Sequence[CaseFindings], config: Config) -> tuple[RivalModels, ...]:
    comparisons = []
    for coords, members in along((case for case in cases if case.minima), "model"):
        rivals = [
            _Rival(str(case.coords["model"]), case.minima[0].loss, case.statistics)
            for case in members
            if case.statistics
        ]
        if len(rivals) == len(members) > 1:
            comparisons.append(_compare(coords, rivals, config))
    return tuple(comparisons)


def _compare(coords: Coords, rivals: Sequence[_Rival], config: Config) -> RivalModels:
    criterion: Literal["aic", "aicc"] = "aic" if any(rival.criteria.aicc is None for rival in rivals) else "aicc"
    scores = np.array([getattr(rival.criteria, criterion) for rival in rivals], dtype=float)
    log_shares, obstacle = _log_posterior_shares(coords, rivals, config)
    rows = [
        ModelScore(
            model=rival.label,
            parameters=rival.statistics.parameters,
            loss=rival.loss,
            aic=rival.criteria.aic,
            aicc=rival.criteria.aicc,
            bic=rival.criteria.bic,
            akaike_weight=weight,
            posterior_share=share,
            lack_of_fit=rival.statistics.lack_of_fit,
        )
        for rival, weight, share in zip(rivals, _normalised(-scores / 2), _normalised(log_shares))
    ]
    conclusion: Statement = NoRanking()
    if not np.isnan(scores).any():
        best, second = np.argsort(scores, kind="stable")[:2]
        gap = scores[second] - scores[best]
        conclusion = Preference(best=rivals[best].label, second=rivals[second].label, criterion=criterion, gap=gap)
    return RivalModels(coords=coords, models=tuple(rows), posterior_unavailable=obstacle, conclusion=conclusion)


def _normalised(logs: np.ndarray) -> list[float]:
    """All NaN if any is."""
    weights = np.exp(logs - logs.max())
    return (weights / weights.sum()).tolist()


def _log_posterior_shares(
    coords: Coords, rivals: Sequence[_Rival], config: Config
) -> tuple[np.ndarray, Obstacle | None]:
    """Up to a constant (Stewart, Henson and Box, 1996); or NaN, and why."""
    # Imported here, since it loads the compiler, which showing a sweep of one model never needs.
    from fitsweep.objectives.registry import DEFAULT_OBJECTIVE, parse_objective

    method = config.sweep.objectives[str(coords["objective"])] if "objective" in coords else config.objective
    statistics = parse_objective(method or {"name": DEFAULT_OBJECTIVE}).statistics
    noise_is_given, unknown = rivals[0].statistics.noise_is_given, np.full(len(rivals), np.nan)
    if not statistics.has_evidence(noise_is_given):
        return unknown, Obstacle(cause=Cause.OBJECTIVE_HAS_NO_EVIDENCE)
    given_dof = sum(pure_error.degrees_of_freedom for pure_error in config.statistics.pure_error.values())
    dof = given_dof or min(rival.statistics.pure_error.degrees_of_freedom for rival in rivals)
    logs = []
    for rival in rivals:
        evidence = statistics.log_evidence(rival.loss, noise_is_given, dof)
        if evidence is None:
            return unknown, Obstacle(cause=Cause.NO_MEASURE_OF_NOISE)
        prior = config.sweep.models[rival.label].prior
        logs.append(math.log(prior) + evidence - rival.statistics.parameters / 2 * math.log(2))
    return np.array(logs), None
