"""Ranks the experiments that were run by their information, and proposes those to run next.

Information is in log-parameters. Proposals are chosen one at a time, each as if those before it had been run.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.case_fits import CaseFits
from fitsweep.analysis.design_candidates import Trial, list_candidates, measured_sets
from fitsweep.analysis.fit_analysis import best_fit
from fitsweep.analysis.information import Information
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.refit import loss_unit
from fitsweep.arrays import Mask, Matrix, Vector
from fitsweep.config.base import EVERY
from fitsweep.findings.case import Minimum
from fitsweep.findings.design import CaseDesign, DesignCriteria, NextExperiments, Proposal
from fitsweep.findings.obstacles import Cause, Unavailable, unavailable
from fitsweep.study.fit_study import FitCase, FitStudy

MOST_PAIRS = 2000
MOST_RIVAL_MINIMA = 4
# A minimum is a rival while its loss is within this many loss units of the best.
PLAUSIBLE = 10.0
# A parameter that the data do not see at all is treated as known to this many e-folds, to keep ln det finite.
VAGUE = 1e6


class Explanation(NamedTuple):
    """A fitted model, or another of its minima."""

    label: str
    case: FitCase
    linear: Linearisation

    @property
    def scale(self) -> Vector:
        """What turns a derivative into one by the log-parameter."""
        fallback = math.sqrt(self.linear.variance) / self.linear.whole.norms
        return np.where(self.linear.values != 0, np.abs(self.linear.values), fallback)


def design_case(study: FitStudy, fits: CaseFits, minima: Sequence[Minimum], rivals: Sequence[CaseFits]) -> CaseDesign:
    with np.errstate(all="ignore"):
        case, linear = best_fit(study, fits)
        best = Explanation(case.bound_model.label or "the best minimum", case, linear)
        explanations = [best]
        for rank, minimum in enumerate(minima[1 : MOST_RIVAL_MINIMA + 1], 1):
            if minimum.loss <= linear.loss + PLAUSIBLE * loss_unit(linear.problem, linear.loss):
                other = Linearisation(case.problem, np.array(list(minimum.estimates.values())), linear.settings)
                explanations.append(Explanation(f"minimum {rank}", case, other))
        for other_case, other in (best_fit(study, rival) for rival in rivals):
            explanations.append(Explanation(other_case.bound_model.label, other_case, other))
        observed, labels = linear.observed, study.dataset.labels
        singles = {labels[number]: observed.experiment == number for number in np.unique(observed.experiment)}
        pairs = itertools.combinations(singles, 2) if math.comb(len(singles), 2) <= MOST_PAIRS else ()
        subsets = itertools.islice(study.subsets.items(), MOST_PAIRS)
        return CaseDesign(
            coords=case.coords,
            experiments=_ranked(best, singles),
            pairs=_ranked(best, {f"{a}+{b}": singles[a] | singles[b] for a, b in pairs}),
            subsets=_ranked(best, {label: subset.entries(observed) for label, subset in subsets}),
            next=_Proposer(study, explanations).propose(),
        )


def _ranked(best: Explanation, groups: Mapping[str, Mask]) -> tuple[DesignCriteria, ...]:
    """Groups of the measured values, the most informative first."""
    linear = best.linear
    logs = linear.design * best.scale
    criteria = [
        _criteria(label, logs[linear.rows_of(entries)], linear.tolerance)
        for label, entries in groups.items()
        if entries.any()
    ]
    return tuple(sorted(criteria, key=lambda row: math.inf if row.ln_det is None else -row.ln_det))


def _criteria(label: str, logs: Matrix, tolerance: float) -> DesignCriteria:
    information = Information(logs, tolerance)
    rank = information.rank
    if rank < logs.shape[1] or not logs.shape[1]:
        return DesignCriteria(label=label, ln_det=None, smallest_eigenvalue=None, trace_of_inverse=None, rank=rank)
    return DesignCriteria(
        label=label,
        ln_det=2 * np.log(information.singular_values * information.norms).sum(),
        smallest_eigenvalue=1 / np.linalg.eigvalsh(information.inverse)[-1],
        trace_of_inverse=np.trace(information.inverse),
        rank=rank,
    )


@dataclass(frozen=True)
class _Option:
    """For each explanation, the predictions and their derivatives by log-parameters, over the noise."""

    trial: Trial
    measure: tuple[str, ...]
    predictions: list[Vector]
    rows: list[Matrix]


class _Proposer:
    def __init__(self, study: FitStudy, explanations: list[Explanation]) -> None:
        self._study, self._settings, self._best = study, study.config.design, explanations[0]
        self._sets = measured_sets(study, self._best.case)
        self._quantities = tuple(dict.fromkeys(name for names in self._sets for name in names))
        if self._settings.goal == "estimation":
            explanations = explanations[:1]
        self._explanations = [
            explanation
            for explanation in explanations
            if set(self._quantities) <= explanation.case.bound_model.equations.quantities.keys()
        ]
        self._assumed: dict[str, float] = {}

    def propose(self) -> NextExperiments | Unavailable:
        settings, best = self._settings, self._best
        if not best.linear.variance > 0 or not len(best.linear.values):
            return unavailable(Cause.NOTHING_TO_DESIGN_FOR)
        if settings.goal != "estimation" and len(self._explanations) < 2:
            return unavailable(Cause.NOTHING_TO_DISCRIMINATE)
        options = self._options()
        if not options:
            return unavailable(Cause.CANDIDATES_FAIL)
        known = [
            explanation.linear.design * explanation.scale / math.sqrt(explanation.linear.variance)
            for explanation in self._explanations
        ]
        roots = [_root(np.vstack([rows, np.eye(rows.shape[1]) / VAGUE])) for rows in known]
        proposals, now = [], self._errors(known[0])
        for _ in range(settings.count):
            gains = np.array(
                [_log_det(_root(np.vstack([roots[0], option.rows[0]]))) - _log_det(roots[0]) for option in options]
            )
            separations = np.array([_separation(option, roots) for option in options])
            share = {"estimation": 0.0, "discrimination": 1.0, "blend": settings.blend}[settings.goal]
            chosen = int(
                np.argmax((1 - share) * gains / (gains.max() or 1) + share * separations / (separations.max() or 1))
            )
            roots = [_root(np.vstack([root, rows])) for root, rows in zip(roots, options[chosen].rows)]
            known[0] = np.vstack([known[0], options[chosen].rows[0]])
            separation = separations[chosen] if len(roots) > 1 else None
            proposals.append(self._proposal(options[chosen], gains[chosen], separation, known[0]))
        return NextExperiments(
            goal=settings.goal,
            candidates=len(options),
            between=tuple(explanation.label for explanation in self._explanations) if len(roots) > 1 else (),
            estimates=dict(zip(best.linear.problem.space.names, best.linear.values)),
            standard_errors_now=now,
            assumed_sd=self._assumed,
            proposals=tuple(proposals),
        )

    def _options(self) -> list[_Option]:
        candidates = list_candidates(self._study, self._best.case)
        trials = [Trial(self._study, candidate, self._quantities, self._settings) for candidate in candidates]
        outcomes = [
            [trial.predict(explanation.case, explanation.linear.values) for explanation in self._explanations]
            for trial in trials
        ]
        sizes = np.zeros(len(self._quantities))
        for trial, outcome in zip(trials, outcomes):
            squares = np.nan_to_num(outcome[0].values, posinf=0, neginf=0) ** 2
            sizes += np.bincount(trial.quantity, squares) / len(trial.times) / len(trials)
        options = []
        for trial, outcome in zip(trials, outcomes):
            noise = np.zeros(len(trial.quantity))
            for index, name in enumerate(self._quantities):
                entries = trial.quantity == index
                noise[entries] = self._noise(name, outcome[0].values[entries], math.sqrt(sizes[index]))
            for names in self._sets:
                kept: Mask = np.isin(trial.quantity, [self._quantities.index(name) for name in names]) & (noise != 0)
                values = [prediction.values[kept] / noise[kept] for prediction in outcome]
                rows = [
                    prediction.sensitivities[kept] * explanation.scale / noise[kept, None]
                    for prediction, explanation in zip(outcome, self._explanations)
                ]
                if all(np.isfinite(part).all() for part in (*values, *rows)):
                    options.append(_Option(trial, names, values, rows))
        return options

    def _noise(self, name: str, predicted: Vector, size: float) -> Vector | float:
        """Given; or as the fit found for that response; or, for a new quantity, as large a share of its size."""
        linear, given = self._best.linear, self._settings.sd.get(name, self._settings.sd.get(EVERY))
        if given:
            return given
        objective, observed = linear.problem.objective, linear.observed
        deviations = math.sqrt(linear.variance) / np.abs(
            linear.precisions * objective.transform_slopes(observed, linear.predictions)
        )
        entries = observed.response == (observed.responses.index(name) if name in observed.responses else -1)
        if not entries.any():
            self._assumed[name] = size * math.sqrt(np.mean(deviations**2) / np.mean(observed.value**2))
            return self._assumed[name]
        order = np.argsort(np.abs(linear.predictions[entries]))
        return np.interp(np.abs(predicted), np.abs(linear.predictions[entries])[order], deviations[entries][order])

    def _errors(self, rows: Matrix) -> dict[str, float | None]:
        variances = Information(rows, self._best.linear.tolerance).variances(np.eye(rows.shape[1]))
        return dict(zip(self._best.linear.problem.space.names, np.sqrt(variances) * self._best.scale))

    def _proposal(self, option: _Option, gain: float, separation: float | None, known: Matrix) -> Proposal:
        trial, candidate = option.trial, option.trial.candidate
        return Proposal(
            name=candidate.name or None,
            like=self._study.dataset.labels[candidate.like],
            settings=dict(candidate.settings),
            times=np.unique(trial.times).tolist() if trial.has_times(self._best.case) else None,
            measure=option.measure,
            ln_det_gain=gain,
            separation=separation,
            standard_errors=self._errors(known),
        )


def _root(rows: Matrix) -> Matrix:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _log_det(root: Matrix) -> float:
    return 2 * float(np.log(np.abs(np.diag(root))).sum())


def _separation(option: _Option, roots: Sequence[Matrix]) -> float:
    """The squared distance between each two explanations' predictions, in their joint uncertainty, on average."""
    spreads = [np.linalg.solve(root.T, rows.T) for root, rows in zip(roots, option.rows)] if len(roots) > 1 else []
    distances = []
    for a, b in itertools.combinations(range(len(spreads)), 2):
        gap, spread = option.predictions[a] - option.predictions[b], np.vstack([spreads[a], spreads[b]])
        distances.append(gap @ np.linalg.solve(2 * np.eye(len(gap)) + spread.T @ spread, gap))
    return float(np.mean(distances)) if distances else 0.0
