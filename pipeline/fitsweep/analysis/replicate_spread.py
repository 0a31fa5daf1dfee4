"""The spread of the estimates over replicates, on one branch, and only of what the data determine."""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fitsweep.analysis.branches import Matched, count_matches, match_to
from fitsweep.analysis.solutions import Point, Solutions
from fitsweep.config.axes import ReplicateSettings
from fitsweep.findings.base import NO_LIMITS, Coords, Statement
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.obstacles import TooFewReplicates
from fitsweep.findings.sweep import (
    EstimateOnBound,
    Match,
    NotDetermined,
    OpenOnOneSide,
    ReplicateSpread,
    RestsOnHopelessFit,
    SometimesUndetermined,
    Spread,
)
from fitsweep.findings.verdicts import UNDETERMINED, Verdict

FEWEST_REPLICATES = 20

# The derived quantities at a point of the case at these coordinates; none if the model may not be run.
Derive = Callable[[Coords, Point], Mapping[str, float]]

_OPERATIONS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}


class Replicates:
    """Those of one case, matched to its branch. A bootstrap's replicate 0 is the measurements, and is not `drawn`."""

    def __init__(self, members: Sequence[Solutions], settings: ReplicateSettings) -> None:
        self._method, self._is_synthetic = settings.method, settings.method == "synthetic"
        analysed = [member for member in members if member.findings]
        original = None if self._is_synthetic else next((m for m in members if not m.coords["replicate"]), None)
        reference = original or min(analysed or members, key=_doubts)
        self._reference = reference.findings
        truth = {
            name: value
            for name in dict.fromkeys(name for member in members for name in member.points[0])
            if (value := settings.truth.get(name, settings.truth.get(name.partition("[")[0]))) is not None
        }
        self._matched = [member for member in match_to(members, reference, truth) if member.solutions is not original]
        self.drawn = [member for member in self._matched if member.match != Match.LEFT_OUT]
        self.centre = original.points[0] if original else truth
        self._original = original.findings if original else None
        self._judged = [member.solutions.findings for member in self.drawn if member.solutions.findings]

    def why_no_spread(self, name: str) -> Statement | None:
        """The measurements decide, and where there are none, most of the replicates."""
        judges = [self._original] if self._original else self._judged
        if 2 * sum(case.hopeless for case in judges) > len(judges):
            return RestsOnHopelessFit()
        return NotDetermined() if 2 * sum(_is_undetermined(case, name) for case in judges) > len(judges) else None

    def spread(self, coords: Coords, level: float, derive: Derive) -> ReplicateSpread:
        is_analysed = len(self._judged) == len(self.drawn)
        rows = [{**member.estimates, **(_derived(member, derive) if is_analysed else {})} for member in self.drawn]
        centres: dict[str, float | None] = dict(self.centre)
        if self._original:
            centres |= {name: derived.value for name, derived in self._original.derived.items()}
        columns = {
            name: np.array([row.get(name) for row in rows], dtype=float)
            for name in dict.fromkeys(name for row in rows for name in row)
        }
        parameters = {name: self._spread(name, column, centres.get(name), level) for name, column in columns.items()}
        combinations = {}
        for combination in self._reference.combinations if self._reference and rows else ():
            centre = float(_evaluate(combination.formula, self.centre))
            values = np.broadcast_to(_evaluate(combination.formula, columns), len(rows))
            combinations[combination.formula] = self._spread(combination.formula, values, centre, level)
        spread = ReplicateSpread(
            coords=coords,
            method=self._method,
            replicates=len(rows),
            level=level,
            parameters=parameters,
            combinations=combinations,
            branches=count_matches(self._matched),
        )
        if len(rows) < FEWEST_REPLICATES:
            return spread.updated(limits_unavailable=TooFewReplicates(needed=FEWEST_REPLICATES))
        return spread

    def _spread(self, name: str, values: np.ndarray, centre: float | None, level: float) -> Spread:
        values, reason = values[np.isfinite(values)], self.why_no_spread(name)
        if reason or not len(values):
            blank = Spread(mean=None, sd=None, bias=None, limits=NO_LIMITS)
            return blank.updated(unavailable=reason) if reason else blank
        tail, limits = 0.5 - level / 2, NO_LIMITS
        if len(values) >= FEWEST_REPLICATES:
            lower, upper = np.quantile(values, [tail, 1 - tail], method="weibull")
            limits = lower, upper
        spread = Spread(
            mean=values.mean(),
            sd=values.std(ddof=1) if len(values) > 1 else None,
            bias=None if centre is None else values.mean() - centre,
            limits=limits,
        )
        if self._original and self._original.identifiability.get(name) == Verdict.AT_BOUND:
            return spread.updated(caveat=EstimateOnBound())
        if self._original and self._original.limits.get(name, NO_LIMITS).count(None) == 1:
            return spread.updated(caveat=OpenOnOneSide())
        if (loose := sum(_is_undetermined(case, name) for case in self._judged)) > tail * len(self.drawn):
            return spread.updated(caveat=SometimesUndetermined(replicates=loose))
        return spread


def _doubts(member: Solutions) -> tuple[bool, int]:
    return bool(member.findings and member.findings.hopeless), len(member.undetermined)


def _is_undetermined(case: CaseFindings, name: str) -> bool:
    if (derived := case.derived.get(name)) is None:
        return case.identifiability.get(name) in UNDETERMINED
    if derived.verdict is None:
        return derived.standard_error is None and bool(case.having(*UNDETERMINED))
    return derived.verdict in UNDETERMINED


def _derived(member: Matched, derive: Derive) -> dict[str, float | None]:
    case = member.solutions.findings
    if case is None or not case.derived:
        return {}
    if member.match == Match.OWN:
        return {name: derived.value for name, derived in case.derived.items()}
    on_branch = derive(member.coords, member.estimates)
    return {name: on_branch.get(name) for name in case.derived}


def _evaluate(formula: str, values: Mapping[str, Any]) -> Any:
    """A combination's formula, in which a name may hold any character. NaN if one has no value."""
    names = sorted(values, key=len, reverse=True)
    pattern = rf"(?<![\w.])({'|'.join(map(re.escape, names))})(?![\w\[])"
    text = re.sub(pattern, lambda match: f"_{names.index(match.group())}", formula) if names else formula
    leaves = {f"_{place}": np.asarray(values[name], dtype=float) for place, name in enumerate(names)}

    def value_of(node: ast.expr) -> Any:
        match node:
            case ast.BinOp(left, operation, right):
                return _OPERATIONS[type(operation)](value_of(left), value_of(right))
            case ast.UnaryOp(operation, operand):
                return _OPERATIONS[type(operation)](value_of(operand))
            case ast.Constant(number):
                return np.array(number, dtype=float)
            case ast.Name(leaf):
                return leaves[leaf]
        raise KeyError(node)

    try:
        with np.errstate(all="ignore"):
            return value_of(ast.parse(text.replace("^", "**"), mode="eval").body)
    except (KeyError, SyntaxError):
        return np.nan
