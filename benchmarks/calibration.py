"""How often the 95% limits hold a known truth, beside SciPy's curve_fit and lmfit. See docs/calibration.md."""

import argparse
import functools
import math
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from calibration_problems import PROBLEMS
from scipy import optimize, stats

from fitsweep.analysis.base import analyse_cases
from fitsweep.analysis.case_fits import CaseFits
from fitsweep.api.load import load_study
from fitsweep.findings.statistics import RelativeLossIsBiased
from fitsweep.findings.warnings import Hopeless, NoneConverged, UnlikeResponses
from fitsweep.study.batch import fit_batch

LEAST, MOST_IF_REGULAR = 0.93, 0.97
SETS, SETS_WITH_ANOTHER_SEED = 2000, 100


def data_set(problem, number):
    return problem.noise(
        problem.exact(*problem.truth.values()), np.random.default_rng([number, *problem.name.encode()])
    )


class Fitter:
    """One study, whose measured values are exchanged for each data set."""

    def __init__(self, problem, seed=0):
        self._study = load_study(problem.config(data_set(problem, 0)) | {"seed": seed})

    def findings(self, measured):
        study, observed = self._study, self._study.observations
        study.observations = replace(observed, value=measured[observed.row, observed.response])
        batch = fit_batch(study, study.work(np.arange(study.plan.fits)), math.inf)
        return analyse_cases(study, [CaseFits.of(0, batch.values)], [1.0])[0].findings


def warns_of_its_limits(findings):
    return any(
        isinstance(warning, Hopeless | NoneConverged | RelativeLossIsBiased)
        or (isinstance(warning, UnlikeResponses) and not warning.is_allowed_for)
        for warning in findings.warnings
    )


def holds(limits, truth):
    lower, upper = limits
    return (lower is None or lower <= truth) and (upper is None or truth <= upper)


def fitsweep_counts(problem, sets):
    """By quantity, how many data sets held the truth; and further counts under keys that no quantity can have."""
    fitter, other, counts = Fitter(problem), Fitter(problem, seed=1), Counter()
    for number in range(sets):
        measured = data_set(problem, number)
        findings = fitter.findings(measured)
        if number < min(SETS_WITH_ANOTHER_SEED, sets // 4):
            counts["#changed"] += other.findings(measured).identifiability != findings.identifiability
        if warns_of_its_limits(findings):
            counts["#warned"] += 1
            continue
        for name, truth in problem.truth.items():
            intervals = [one.limits for one in findings.alternatives.get(name, ())] or [findings.limits[name]]
            counts[name] += any(holds(limits, truth) for limits in intervals)
            counts["#open"] += None in findings.limits[name] and name not in problem.unidentifiable
        for name, truth in problem.derived_truth.items():
            derived = findings.derived[name]
            counts[name] += any(holds(one.limits, truth) for one in derived.alternatives or [derived])
        counts["#false"] += any(findings.identifiability[name] == "identified" for name in problem.unidentifiable)
    return counts


def _least_squares_of(problem, measured):
    """The curve and the values that a user would give to a least-squares routine, and the parameters that it has."""
    names = [name for name in problem.truth if name not in problem.settings.get("model", {}).get("noise", {}).values()]
    spare, is_measured = [1.0] * (len(problem.truth) - len(names)), ~np.isnan(measured)
    objective = str(problem.settings.get("objective"))
    transform = np.log if "'log'" in objective else np.asarray
    deviations = np.abs(measured[is_measured]) if "relative" in objective or "gamma" in objective else 1.0

    def curve(_, *values):
        return transform(problem.exact(*values, *spare)[is_measured]) / deviations

    return names, curve, transform(measured[is_measured]) / deviations


def curve_fit_errors(problem, names, curve, values):
    given = {"sigma": np.full(len(values), problem.given_sd), "absolute_sigma": True} if problem.given_sd else {}
    start = [problem.truth[name] for name in names]
    estimates, covariance = optimize.curve_fit(curve, np.arange(len(values)), values, start, **given)
    return estimates, np.sqrt(np.diag(covariance))


def lmfit_errors(problem, names, curve, values):
    import lmfit

    parameters = lmfit.Parameters()
    for number, name in enumerate(names):
        settings = problem.parameters[name.partition("[")[0]]
        lower, upper = settings["bounds"] if isinstance(settings, dict) else (-np.inf, np.inf)
        parameters.add(f"p{number}", problem.truth[name], min=lower, max=upper)

    def residuals(parameters):
        return (curve(None, *parameters.valuesdict().values()) - values) / (problem.given_sd or 1.0)

    fitted = lmfit.minimize(residuals, parameters, scale_covar=not problem.given_sd).params.values()
    return np.array([one.value for one in fitted]), np.array([one.stderr or np.inf for one in fitted])


def peer_counts(problem, sets, errors_of):
    """They start from the truth. A failure, or a missing standard error, counts as holding it."""
    counts = Counter()
    for number in range(sets):
        names, curve, values = _least_squares_of(problem, data_set(problem, number))
        try:
            with warnings.catch_warnings(action="ignore"):
                estimates, errors = errors_of(problem, names, curve, values)
        except (RuntimeError, ValueError):
            estimates, errors = np.zeros(len(names)), np.full(len(names), np.inf)
        quantile = stats.norm.ppf(0.975) if problem.given_sd else stats.t.ppf(0.975, len(values) - len(names))
        for name, estimate, error in zip(names, estimates, errors):
            counts[name] += not abs(estimate - problem.truth[name]) > quantile * error
    return counts


def coverages(problem, counts, sets):
    """Without what is unidentifiable, whose limits are open. The parameters of many experiments count as one."""
    by_parameter = {}
    for name, count in counts.items():
        if not name.startswith("#") and name not in problem.unidentifiable:
            by_parameter.setdefault(name.partition("[")[0], []).append(count / (sets - counts["#warned"]))
    return [float(np.mean(shares)) for shares in by_parameter.values()]


def faults_of(problem, counts, sets):
    shares, faults = coverages(problem, counts, sets), []
    # The band is as many standard errors wide in a smaller sample.
    margin = (0.95 - LEAST) * (math.sqrt(max(SETS / sets, 1)) - 1)
    # Where nearly every data set draws the warning, the few others say nothing.
    if counts["#warned"] < 0.9 * sets and min(shares) < LEAST - margin:
        faults.append("too narrow")
    if problem.is_regular and max(shares) > MOST_IF_REGULAR + margin:
        faults.append("too wide")
    if counts["#false"]:
        faults.append("called identified")
    if counts["#changed"]:
        faults.append(f"{counts['#changed']} verdicts change with the seed")
    return faults


def _span(shares):
    ends = dict.fromkeys(f"{100 * share:.1f}" for share in (min(shares), max(shares))) if shares else ["-"]
    return " to ".join(ends)


def row_of(number, sets, with_peers):
    problem = PROBLEMS[number]
    counts = fitsweep_counts(problem, sets)
    peers = [curve_fit_errors, lmfit_errors] if with_peers else [None, None]
    limits = max(sets - counts["#warned"], 1) * (len(problem.truth) - len(problem.unidentifiable))
    cells = [
        problem.name + ("*" if problem.is_regular else ""),
        _span(coverages(problem, counts, sets)) if counts["#warned"] < 0.9 * sets else "-",
        f"{100 * counts['#open'] / limits:.0f}",
        f"{100 * counts['#warned'] / sets:.0f}",
        *(_span(coverages(problem, peer_counts(problem, sets, peer), sets)) if peer else "-" for peer in peers),
    ]
    return f"| {' | '.join(cells)} |", [f"{problem.name}: {fault}" for fault in faults_of(problem, counts, sets)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=SETS, help="data sets for each problem")
    parser.add_argument("--problems", nargs="*", default=[""], help="only those whose names hold one of these texts")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--processes", type=int, default=None)
    options = parser.parse_args()
    numbers = [number for number, one in enumerate(PROBLEMS) if any(text in one.name for text in options.problems)]
    print("| Problem | fitsweep | Open | Warned | `curve_fit` | lmfit |\n|---|--:|--:|--:|--:|--:|")
    faults = []
    with ProcessPoolExecutor(options.processes) as pool:
        measure = functools.partial(row_of, sets=options.sets, with_peers=not options.no_peers)
        for row, own in pool.map(measure, numbers):
            print(row, flush=True)
            faults += own
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main()
