"""Tests the limits of a case's parameters, derived quantities and combinations, and judges each."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fitsweep.analysis.combinations import determined_combinations
from fitsweep.analysis.identifiability import Judge, with_limits_to_suit
from fitsweep.analysis.limits import Branch, Interval, Rival, add_rivals, find_intervals
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.predictions import derived_functions
from fitsweep.analysis.profiler import KnownPoints, Profiler
from fitsweep.analysis.quantities import FunctionOfParameters
from fitsweep.analysis.refit import loss_unit
from fitsweep.analysis.runaways import find_runaways, groups_running_off
from fitsweep.analysis.twins import probe_for_twins, relabelling
from fitsweep.arrays import Matrix, Vector
from fitsweep.findings.base import Statement
from fitsweep.findings.case import Alternative, Combination, Derived, LimitsMethod
from fitsweep.findings.verdicts import UNDETERMINED, Judgement, KeepsFalling, Verdict
from fitsweep.findings.warnings import EquallyGoodMinima, ParametersRunOff, ProfileFoundBetter
from fitsweep.study.fit_study import FitCase

MOST_RIVALS, MOST_KNOWN_FITS = 24, 200


class FoundMinimum(NamedTuple):
    """The fits that ended in one minimum, best first, in the user's units."""

    values: Matrix
    losses: Vector


class Inference:
    """`minima` are in order, from the one at which the profiler's best fit lies."""

    def __init__(self, case: FitCase, profiler: Profiler, minima: Sequence[FoundMinimum]) -> None:
        self._profiler, self._best, self._names = profiler, profiler.best, profiler.space.names
        self._known = self._known_points(minima[0])
        self._judge = Judge(profiler)
        self._unreached = 0
        functions = derived_functions(case, self._best)
        derived = [FunctionOfParameters(profiler.penaliser, name, function) for name, function in functions.items()]
        # With one parameter for each of many experiments, the budget should go to the shared ones first.
        order = sorted(range(len(self._names)), key=lambda place: "[" in self._names[place])
        shared = sum("[" not in name for name in self._names)
        parameters = [profiler.parameters[place] for place in order]
        proposals = profiler.proposals([*parameters[:shared], *derived, *parameters[shared:]])
        intervals = find_intervals(profiler, proposals, self._known)
        by_quantity = {interval.proposal.quantity: interval for interval in intervals}
        self._parameters = [by_quantity[parameter] for parameter in profiler.parameters]
        self._derived = [by_quantity[quantity] for quantity in derived]
        thresholds = [interval.profile.thresholds[0] for interval in intervals if interval.proposal.can_be_checked]
        self._threshold = max(thresholds, default=self._best.loss + profiler.least_rise)
        self.rise = self._threshold - self._best.loss  # by which a minimum may be worse, and still as good
        as_good = [minimum for minimum in minima[1:] if minimum.losses[0] < self._threshold]
        self._others = len(as_good)
        self._rivals = [self._rival(minimum) for minimum in as_good[:MOST_RIVALS]]
        for interval in intervals:
            add_rivals(profiler, interval, self._rivals)
        loose = [place for place, interval in enumerate(self._parameters) if _is_loose(interval)]
        self._combinations = determined_combinations(profiler, np.array(loose, dtype=np.int64), self._known)
        for interval in self._combinations:
            add_rivals(profiler, interval, self._rivals)
        self._look_for_twins([*intervals, *self._combinations])
        self._running = find_runaways(self._best, self._parameters)

    def _known_points(self, minimum: FoundMinimum) -> KnownPoints:
        rows = np.unique(np.linspace(0, len(minimum.losses) - 1, MOST_KNOWN_FITS).astype(np.int64))
        points, losses = self._profiler.space.to_point(minimum.values[rows]), minimum.losses[rows]
        # Only those that reach farthest in some parameter tell anything.
        rows = np.unique(np.r_[0, points.argmin(axis=0), points.argmax(axis=0)])
        return KnownPoints(points[rows], losses[rows])

    def _rival(self, minimum: FoundMinimum) -> Rival:
        best = self._best
        return Rival(Linearisation(best.problem, minimum.values[0], best.settings), self._known_points(minimum))

    def _look_for_twins(self, intervals: Sequence[Interval]) -> None:
        if not all(interval.shape for interval in self._parameters):
            return
        branches = self._branches()
        for twin in probe_for_twins(self._profiler, branches, self._threshold):
            rival = self._rival(FoundMinimum(self._profiler.space.to_values(twin.point)[None], np.array([twin.loss])))
            self._rivals.append(rival)
            self._unreached += 1
            for interval in intervals:
                add_rivals(self._profiler, interval, [rival])
            branches[:] = self._branches()

    def _branches(self) -> list[list[Branch]]:
        """By parameter. One that is unidentified may have any value."""
        return [
            with_limits_to_suit(interval.branches, self._judge.judge(interval).verdict, interval.shape)
            for interval in self._parameters
        ]

    @functools.cached_property
    def _judgements(self) -> list[Judgement]:
        judgements = [self._judge.judge(interval) for interval in self._parameters]
        for place, runaway in self._running.items():
            falling = KeepsFalling(
                grows=runaway.grows,
                company=tuple(self._names[other] for other in runaway.company),
                is_stopped_by_bound=bool(self._best.at_bound[place]),
            )
            judgements[place] = Judgement(Verdict.RUNAWAY, falling)
        return judgements

    @functools.cached_property
    def parameters(self) -> dict[str, Derived]:
        """Each parameter's findings, in the form of a derived quantity's."""
        # With a neighbour held on its bound, a parameter that the data leave loose would look determined.
        withheld = UNDETERMINED if self._best.at_bound.any() else (Verdict.RUNAWAY,)
        return {
            name: Derived(**_fields(interval, judgement, has_error=judgement.verdict not in withheld))
            for name, interval, judgement in zip(self._names, self._parameters, self._judgements)
        }

    @property
    def derived(self) -> dict[str, Derived]:
        return {
            interval.proposal.quantity.name: Derived(**_fields(interval, self._judge.judge(interval)))
            for interval in self._derived
        }

    @property
    def combinations(self) -> list[Combination]:
        combinations = []
        for interval in self._combinations:
            fields, proposal = _fields(interval, self._judge.judge(interval)), interval.proposal
            if not self._best.obstacle and math.isfinite(proposal.spread):
                # The end of a valley may lie on a bound, which says nothing about what is constant along it.
                reach = proposal.quantile * proposal.spread
                linear_limits = proposal.value - reach, proposal.value + reach
                fields |= {"standard_error": proposal.spread, "linear_limits": linear_limits}
            combinations.append(Combination(formula=proposal.quantity.name, **fields))
        return combinations

    def warnings(self) -> list[Statement]:
        warnings: list[Statement] = []
        if others := self._others + self._unreached:
            ambiguous = [name for name, own in self.parameters.items() if own.verdict == Verdict.AMBIGUOUS]
            warnings.append(EquallyGoodMinima(others=others, unreached=self._unreached, disagree_on=tuple(ambiguous)))
        tie = self._best.loss + 1e-4 * self.rise + 10 * self._best.loss_error
        twins = np.array([rival.linear.values for rival in self._rivals if rival.linear.loss <= tie])
        if len(twins) and (swap := relabelling(self._names, self._branches(), twins)):
            warnings.append(swap)
        for places in groups_running_off(self._running):
            warnings.append(ParametersRunOff(names=tuple(self._names[place] for place in places)))
        if better := self._better_optimum():
            warnings.append(better)
        return warnings

    def _better_optimum(self) -> ProfileFoundBetter | None:
        best, profiler = self._best, self._profiler
        known = min((self._known, *(rival.known for rival in self._rivals)), key=lambda known: known.losses.min())
        if known.losses.min() >= best.loss - max(0.01 * loss_unit(best.problem, best.loss), profiler.least_rise):
            return None
        freed = profiler.refitter.refit(known.points[np.argmin(known.losses)])
        return ProfileFoundBetter(
            loss=freed.loss, estimates=dict(zip(self._names, profiler.space.to_values(freed.point)))
        )


def _is_loose(interval: Interval) -> bool:
    return interval.shape is not None and (interval.shape.is_valley or not interval.is_closed_by_data)


def _fields(interval: Interval, judgement: Judgement, has_error: bool = True) -> dict[str, Any]:
    proposal = interval.proposal
    branches = with_limits_to_suit(interval.branches, judgement.verdict, interval.shape)
    fields: dict[str, Any] = {
        "value": proposal.value,
        "standard_error": proposal.error if has_error else None,
        "limits": branches[0][1:],
        "linear_limits": proposal.limits if has_error else (None, None),
        "limits_method": interval.method if proposal.can_be_checked else LimitsMethod.UNCHECKED,
        "verdict": judgement.verdict,
        "reason": judgement.reason,
    }
    if len(branches) > 1:
        fields["alternatives"] = [Alternative(value=branch.value, limits=branch[1:]) for branch in branches]
    return fields
