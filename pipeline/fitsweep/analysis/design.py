"""Ranks the experiments that were run by their information, and proposes those to run next.

Information is in log-parameters.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from fitsweep.analysis.case_fits import CaseFits
from fitsweep.analysis.design_proposals import Explanation, Proposer
from fitsweep.analysis.design_valley import Valley, explore_valley
from fitsweep.analysis.fit_analysis import best_fit
from fitsweep.analysis.information import Information
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.refit import loss_unit
from fitsweep.analysis.solutions import Point
from fitsweep.arrays import Mask, Matrix
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.design import CaseDesign, DesignCriteria
from fitsweep.findings.obstacles import unavailable
from fitsweep.findings.sweep import RestsOnHopelessFit
from fitsweep.findings.verdicts import UNDETERMINED
from fitsweep.study.fit_study import FitCase, FitStudy

MOST_PAIRS = 2000
MOST_RIVAL_MINIMA = 4
# A minimum is a rival while its loss is within this many loss units of the best.
PLAUSIBLE = 10.0


def design_case(study: FitStudy, fits: CaseFits, findings: CaseFindings, rivals: Sequence[CaseFits]) -> CaseDesign:
    with np.errstate(all="ignore"):
        case, linear = best_fit(study, fits, findings.estimates)
        undetermined = findings.having(*UNDETERMINED)
        valley = _valley(study, case, linear, undetermined)
        linear = Linearisation(case.problem, valley.middle, study.config.statistics)
        best = Explanation(case.bound_model.label or "the best minimum", case, linear)
        explanations = [best]
        for rank, minimum in enumerate(findings.minima[1 : MOST_RIVAL_MINIMA + 1], 1):
            if minimum.loss <= linear.loss + PLAUSIBLE * loss_unit(linear.problem, linear.loss):
                explanations.append(Explanation(f"minimum {rank}", case, _linearised(study, case, minimum.estimates)))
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
            next=unavailable(RestsOnHopelessFit())
            if findings.hopeless
            else Proposer(study, explanations).propose(undetermined, valley.points),
        )


def _linearised(study: FitStudy, case: FitCase, point: Point) -> Linearisation:
    values = np.array([point[name] for name in case.problem.space.names])
    return Linearisation(case.problem, values, study.config.statistics)


def _valley(study: FitStudy, case: FitCase, linear: Linearisation, undetermined: Sequence[str]) -> Valley:
    """Just the best fit, if the data determine every parameter."""
    names = case.problem.space.names
    if not (loose := [names.index(name) for name in undetermined]):
        return Valley(linear.values, [])
    guesses = dict(zip(case.bound_model.space.names, study.guesses[case.bound_model.label]))
    return explore_valley(linear, loose, np.array([guesses[name] for name in names]))


def _ranked(best: Explanation, groups: Mapping[str, Mask]) -> tuple[DesignCriteria, ...]:
    """Groups of the measured values, the most informative first."""
    linear = best.linear
    logs = best.rows * math.sqrt(linear.variance) if linear.groups.is_by_response else linear.design * best.scale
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
