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
from fitsweep.findings.statistics import InformationCriteria, ResponseLoss, Statistics

_NO_CRITERIA = InformationCriteria(aic=None, aicc=None, bic=None, estimated=0)


class _Rival(NamedTuple):
    label: str
    loss: float
    statistics: Statistics

    def criteria(self, by_response: bool) -> InformationCriteria:
        refit = self.statistics.by_response
        criteria = refit.criteria if by_response and refit else self.statistics.criteria
        return criteria if isinstance(criteria, InformationCriteria) else _NO_CRITERIA

    def losses(self, by_response: bool, config: Config) -> list[ResponseLoss]:
        """The parts of the loss that each have a variance of their own."""
        statistics = self.statistics
        given = {name: error.degrees_of_freedom for name, error in config.statistics.pure_error.items()}
        if by_response and statistics.by_response:
            parts = statistics.by_response.responses.items()
            return [part.updated(pure_error_dof=given.get(name, part.pure_error_dof)) for name, part in parts]
        dof = sum(given.values()) or statistics.pure_error.degrees_of_freedom
        return [ResponseLoss(loss=self.loss, noise_is_given=statistics.noise_is_given, pure_error_dof=dof)]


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
    noise = _treatment_of_noise(rivals)
    by_response = noise == "by_response"
    criteria = [rival.criteria(by_response) for rival in rivals]
    criterion: Literal["aic", "aicc"] = "aic" if any(own.aicc is None for own in criteria) else "aicc"
    scores = np.array([getattr(own, criterion) for own in criteria], dtype=float)
    log_shares, obstacle = _log_posterior_shares(coords, rivals, by_response, config)
    rows = [
        ModelScore(
            model=rival.label,
            parameters=rival.statistics.parameters,
            loss=rival.loss,
            aic=own.aic,
            aicc=own.aicc,
            bic=own.bic,
            akaike_weight=weight,
            posterior_share=share,
            lack_of_fit=rival.statistics.lack_of_fit,
        )
        for rival, own, weight, share in zip(rivals, criteria, _normalised(-scores / 2), _normalised(log_shares))
    ]
    conclusion: Statement = NoRanking()
    if not np.isnan(scores).any():
        best, second = np.argsort(scores, kind="stable")[:2]
        conclusion = Preference(
            best=rivals[best].label,
            second=rivals[second].label,
            criterion=criterion,
            gap=scores[second] - scores[best],
            noise=noise,
        )
    return RivalModels(
        coords=coords,
        models=tuple(rows),
        posterior_unavailable=obstacle,
        conclusion=conclusion,
        by_response=by_response,
        has_priors=any(config.sweep.models[rival.label].prior != 1 for rival in rivals),
    )


def _treatment_of_noise(rivals: Sequence[_Rival]) -> Literal["alike", "by_response", "wrongly_pooled"]:
    """One treatment for all: a wrong model's misfit can hide that the responses differ in noise."""
    refits = [rival.statistics.by_response for rival in rivals]
    if not any(refit and refit.is_needed for refit in refits):
        return "alike"
    is_possible = all(refit and isinstance(refit.criteria, InformationCriteria) for refit in refits)
    return "by_response" if is_possible else "wrongly_pooled"


def _normalised(logs: np.ndarray) -> list[float]:
    """All NaN if any is."""
    weights = np.exp(logs - logs.max())
    return (weights / weights.sum()).tolist()


def _log_posterior_shares(
    coords: Coords, rivals: Sequence[_Rival], by_response: bool, config: Config
) -> tuple[np.ndarray, Obstacle | None]:
    """Up to a constant (Stewart, Henson and Box, 1996); or NaN, and why."""
    # Imported here, since it loads the compiler, which showing a sweep of one model never needs.
    from fitsweep.objectives.registry import DEFAULT_OBJECTIVE, parse_objective

    method = config.sweep.objectives[str(coords["objective"])] if "objective" in coords else config.objective
    statistics = parse_objective(method or {"name": DEFAULT_OBJECTIVE}).statistics
    noise_is_given, unknown = rivals[0].statistics.noise_is_given, np.full(len(rivals), np.nan)
    if not statistics.has_evidence(noise_is_given):
        return unknown, Obstacle(cause=Cause.OBJECTIVE_HAS_NO_EVIDENCE)
    losses = [rival.losses(by_response, config) for rival in rivals]
    dofs = [min(part.pure_error_dof for part in parts) for parts in zip(*losses)]
    logs = []
    for rival, parts in zip(rivals, losses):
        parameters = rival.statistics.parameters if rival.statistics.estimable is None else rival.statistics.estimable
        log_share = math.log(config.sweep.models[rival.label].prior) - parameters / 2 * math.log(2)
        for part, dof in zip(parts, dofs):
            evidence = statistics.log_evidence(part.loss, part.noise_is_given, dof)
            if evidence is None:
                return unknown, Obstacle(cause=Cause.NO_MEASURE_OF_NOISE)
            log_share += evidence
        logs.append(log_share)
    return np.array(logs), None
