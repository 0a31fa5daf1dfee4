"""Proposes the experiments to run next, one at a time, each as if those before it had been run."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.design_candidates import Trial, list_candidates, measured_sets
from fitsweep.analysis.information import Information
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.arrays import Mask, Matrix, Vector
from fitsweep.config.base import EVERY
from fitsweep.findings.design import AlongValley, NextExperiments, Proposal
from fitsweep.findings.obstacles import Cause, Unavailable, unavailable
from fitsweep.study.fit_study import FitCase, FitStudy

# A parameter that the data do not see at all is treated as known to this many e-folds, to keep ln det finite.
VAGUE = 1e6
# Candidates whose scores are within this share of the best are tied, and the first of them is taken.
TIED_SCORE = 1e-4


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

    @property
    def deviations(self) -> Vector:
        """Of each row of the design matrix: its own response's, or the pooled one where nothing measures that."""
        variances = self.linear.row_variances
        return np.sqrt(np.where(variances > 0, variances, self.linear.variance))

    @property
    def rows(self) -> Matrix:
        """The derivatives of the present data by log-parameters, over their noise."""
        return self.linear.design * self.scale / self.deviations[:, None]


@dataclass(frozen=True)
class _Option:
    """For each explanation, the predictions and their derivatives by log-parameters, over the noise."""

    trial: Trial
    measure: tuple[str, ...]
    entries: Mask  # of the trial's, those that are measured
    predictions: list[Vector]
    rows: list[Matrix]


class _Promise(NamedTuple):
    """At these values, the standard errors after the first proposal and after the last."""

    values: Vector
    first: Vector
    last: Vector


class Proposer:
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

    def propose(self, undetermined: Sequence[str], valley: Sequence[Vector]) -> NextExperiments | Unavailable:
        """`valley` holds other values of the parameters that fit as well."""
        settings, best = self._settings, self._best
        if not best.linear.variance > 0 or not len(best.linear.values):
            return unavailable(Cause.NOTHING_TO_DESIGN_FOR)
        if settings.goal != "estimation" and len(self._explanations) < 2:
            return unavailable(Cause.NOTHING_TO_DISCRIMINATE)
        options = self._options()
        if not options:
            return unavailable(Cause.CANDIDATES_FAIL)
        known = [explanation.rows for explanation in self._explanations]
        roots = [_root(np.vstack([rows, np.eye(rows.shape[1]) / VAGUE])) for rows in known]
        proposals, taken, now = [], [], _errors(best, known[0])
        for _ in range(settings.count):
            gains = np.array(
                [_log_det(_root(np.vstack([roots[0], option.rows[0]]))) - _log_det(roots[0]) for option in options]
            )
            separations = np.array([_separation(option, roots) for option in options])
            share = {"estimation": 0.0, "discrimination": 1.0, "blend": settings.blend}[settings.goal]
            scores = (1 - share) * gains / (gains.max() or 1) + share * separations / (separations.max() or 1)
            chosen = int(np.argmax(scores >= scores.max() - TIED_SCORE))
            taken.append(options[chosen])
            roots = [_root(np.vstack([root, rows])) for root, rows in zip(roots, options[chosen].rows)]
            known[0] = np.vstack([known[0], options[chosen].rows[0]])
            separation = separations[chosen] if len(roots) > 1 else None
            proposals.append(self._proposal(options[chosen], gains[chosen], separation, known[0]))
        others = [best._replace(linear=Linearisation(best.linear.problem, at, best.linear.settings)) for at in valley]
        promises = [self._promise(explanation, taken) for explanation in (best, *others)]
        ranges = np.ptp([promise.values for promise in promises], axis=0)
        determined = [_newly_determined(best, promise, ranges) for promise in promises]
        proposed = NextExperiments(
            goal=settings.goal,
            candidates=len(options),
            between=tuple(explanation.label for explanation in self._explanations) if len(roots) > 1 else (),
            estimates=dict(zip(best.linear.problem.space.names, best.linear.values)),
            standard_errors_now=now,
            assumed_sd=self._assumed,
            proposals=tuple(proposals),
            newly_determined=tuple(name for name in undetermined if name in determined[0]),
        )
        if not valley:
            return proposed
        names = best.linear.problem.space.names
        values, errors = np.array([each.values for each in promises]), np.array([each.last for each in promises])
        along = AlongValley(
            undetermined=tuple(undetermined),
            values=dict(zip(names, zip(values.min(axis=0), values.max(axis=0)))),
            standard_errors=dict(zip(names, zip(errors.min(axis=0), errors.max(axis=0)))),
            determined_throughout=tuple(name for name in undetermined if all(name in some for some in determined)),
        )
        return proposed.updated(valley=along)

    def _promise(self, explanation: Explanation, taken: Sequence[_Option]) -> _Promise:
        """With the noise that was assumed for the best explanation, since an instrument does not know the truth."""
        rows, errors = explanation.rows, []
        for option in taken:
            prediction = option.trial.predict(explanation.case, explanation.linear.values)
            noise = self._noise(option.trial, prediction.values)[option.entries]
            added = prediction.sensitivities[option.entries] * explanation.scale / noise[:, None]
            rows = np.vstack([rows, added[np.isfinite(added).all(axis=1)]])
            errors.append(np.array(list(_errors(explanation, rows).values())))
        return _Promise(explanation.linear.values, errors[0], errors[-1])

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
        self._assumed = self._assumed_deviations(dict(zip(self._quantities, np.sqrt(sizes))))
        options = []
        for trial, outcome in zip(trials, outcomes):
            noise = self._noise(trial, outcome[0].values)
            for names in self._sets:
                kept: Mask = np.isin(trial.quantity, [self._quantities.index(name) for name in names]) & (noise != 0)
                values = [prediction.values[kept] / noise[kept] for prediction in outcome]
                rows = [
                    prediction.sensitivities[kept] * explanation.scale / noise[kept, None]
                    for prediction, explanation in zip(outcome, self._explanations)
                ]
                if all(np.isfinite(part).all() for part in (*values, *rows)):
                    options.append(_Option(trial, names, kept, values, rows))
        return options

    def _assumed_deviations(self, sizes: Mapping[str, float]) -> dict[str, float]:
        """A quantity that was never measured, and has no given noise, gets as large a share of its size as the data."""
        observed, shares = self._best.linear.observed, []
        for response in np.unique(observed.response):
            entries = observed.response == response
            shares.append(np.mean(self._deviations[entries] ** 2) / np.mean(observed.value[entries] ** 2))
        share = math.sqrt(np.median(shares))
        measured = {observed.responses[response] for response in np.unique(observed.response)}
        return {name: size * share for name, size in sizes.items() if name not in measured and not self._given(name)}

    def _given(self, name: str) -> float | None:
        return self._settings.sd.get(name, self._settings.sd.get(EVERY))

    @functools.cached_property
    def _deviations(self) -> Vector:
        """Of each measured value, in its own units."""
        linear = self._best.linear
        slopes = linear.problem.objective.transform_slopes(linear.observed, linear.predictions)
        return self._best.deviations[: len(linear.observed)] / np.abs(linear.precisions * slopes)

    def _noise(self, trial: Trial, predicted: Vector) -> Vector:
        """Given or assumed, or else as the fit found for that response at predictions of that size."""
        linear, noise = self._best.linear, np.zeros(len(predicted))
        for index, name in enumerate(self._quantities):
            wanted = trial.quantity == index
            if (fixed := self._given(name) or self._assumed.get(name)) is not None:
                noise[wanted] = fixed
                continue
            entries = linear.observed.response == linear.observed.responses.index(name)
            sizes = np.abs(linear.predictions[entries])
            order = np.argsort(sizes)
            noise[wanted] = np.interp(np.abs(predicted[wanted]), sizes[order], self._deviations[entries][order])
        return noise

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
            standard_errors=_errors(self._best, known),
        )


def _errors(explanation: Explanation, rows: Matrix) -> dict[str, float | None]:
    variances = Information(rows, explanation.linear.tolerance).variances(np.eye(rows.shape[1]))
    return dict(zip(explanation.linear.problem.space.names, np.sqrt(variances) * explanation.scale))


def _newly_determined(best: Explanation, promise: _Promise, ranges: Vector) -> set[str]:
    """Within a factor of two on a log scale; on a linear one, to a small part of what the data now allow."""
    space = best.linear.problem.space
    allowed = np.where(ranges > 0, ranges, 4 * best.linear.spreads(np.eye(len(space))))
    is_within = np.where(space.is_log, promise.first <= promise.values / 4, promise.first <= allowed / 16)
    return {name for name, within in zip(space.names, is_within & np.isfinite(promise.first)) if within}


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
