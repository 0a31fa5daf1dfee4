"""The analysis of a fit to measurements: its minima, limits, verdicts and tests."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fitsweep.analysis.accuracy import verified_case
from fitsweep.analysis.base import Analysis
from fitsweep.analysis.case_fits import CaseFits
from fitsweep.analysis.case_selection import case_at
from fitsweep.analysis.constraints import describe_constraints
from fitsweep.analysis.fit_minima import FitMinima
from fitsweep.analysis.fit_statistics import fit_statistics
from fitsweep.analysis.guesses import guessed_values, require_simulated
from fitsweep.analysis.hopeless import hopelessness, late_start, likely_cause, troublesome_origin
from fitsweep.analysis.inference import FoundMinimum, Inference
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.minima import Basin
from fitsweep.analysis.noise_findings import unbiased_noise, unlike_responses
from fitsweep.analysis.objective_bias import warnings_about_objective
from fitsweep.analysis.prediction_table import fitted_table, measured_table, with_residuals
from fitsweep.analysis.predictions import validation_error
from fitsweep.analysis.profiler import Profiler
from fitsweep.analysis.refit import Budget, Refitter, loss_unit
from fitsweep.arrays import Matrix, Vector
from fitsweep.errors import InputError
from fitsweep.findings.base import Statement
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.predictions import PredictionTable, Simulation
from fitsweep.findings.warnings import Hopeless, LowerButUnconverged
from fitsweep.model.python_model import UntrustedCode
from fitsweep.objectives.space import Space
from fitsweep.status import Status
from fitsweep.study.base import Study
from fitsweep.study.fit_study import FitCase, FitStudy

MOST_PREDICTIONS_KEPT = 5000
# The checks of a case may take this share of the evaluations that its fits took.
SHARE_OF_FITS = 0.15
# With a whole allowance, they may also take this many divided by the number of parameters; but no more than this many
# operations in all, since a step's linear algebra grows with the values times the square of the parameters.
ALLOWED_EVALUATIONS, ALLOWED_OPERATIONS = 60_000, 2e9
# Fewer evaluations would seldom finish a check, and setting it up costs more than they do.
FEWEST_USEFUL = 50


def with_measurements(study: Study) -> FitStudy:
    if not isinstance(study, FitStudy):
        raise InputError("this needs a fit to measurements, and the archive holds an optimisation.")
    return study


def best_fit(
    study: FitStudy, fits: CaseFits, estimates: Mapping[str, float] | None = None
) -> tuple[FitCase, Linearisation]:
    """At the findings' `estimates`, or else at the lowest loss. The case must have a converged fit."""
    case = study.case(fits.index, fits.anchor)
    values = fits.estimate[fits.ranking[0], case.positions]
    if estimates:
        values = np.array([estimates[name] for name in case.problem.space.names])
    with np.errstate(all="ignore"):
        case = verified_case(case, values)[0]
        return case, Linearisation(case.problem, values, study.config.statistics)


@dataclass(frozen=True)
class VerifiedCase(FitCase):
    """Its problem is at the tolerance that the best fit needs."""

    doubts: Sequence[Statement] = ()

    @functools.cached_property
    def refitter(self) -> Refitter:
        return Refitter.of_fit(self.problem)


class FitAnalysis(Analysis[FitStudy, VerifiedCase]):
    def case_of(self, fits: CaseFits) -> VerifiedCase:
        case, doubts = self.study.case(fits.index, fits.anchor), list[Statement]()
        if len(fits.ranking):
            best = fits.ranking[0]
            case, doubts = verified_case(case, fits.estimate[best, case.positions], fits.loss[best])
        return VerifiedCase(**vars(case), doubts=doubts)

    def parameter_space(self, fits: CaseFits) -> Space:
        """Without setting up the case, which would run a Python model."""
        return self.study.bound_models[str(self.study.plan.coords(fits.index).get("model", ""))].space

    def find_basins(self, case: VerifiedCase, values: Matrix, losses: Vector) -> list[Basin]:
        space, whole = case.problem.space, case.bound_model.space
        guess = self.study.guesses[case.bound_model.label][[whole.names.index(name) for name in space.names]]
        return FitMinima(case.problem, case.refitter, space.to_point(values), losses).basins(space.to_point(guess))

    def describe(self, findings: CaseFindings, case: VerifiedCase, values: Vector) -> CaseFindings:
        if not case.problem.is_constrained:
            return findings
        return findings.updated(
            constraints=describe_constraints(case.problem, case.problem.constraints, case.bound_model, values)
        )

    def explain_failure(self, findings: CaseFindings, fits: CaseFits) -> CaseFindings:
        if next(iter(findings.starts.failures), "") != Status.PLATEAU.label:
            return findings
        try:
            cause = likely_cause(self.study, self.case_of(fits), None)
        except UntrustedCode:
            return findings
        return findings.updated(hopeless=True, warnings=(Hopeless(how="plateau", cause=cause), *findings.warnings))

    def infer(
        self, findings: CaseFindings, case: VerifiedCase, fits: CaseFits, basins: list[Basin], allowance: float
    ) -> CaseFindings:
        study, problem = self.study, case.problem
        values, losses = fits.estimate[np.ix_(fits.ranking, case.positions)], fits.loss[fits.ranking]
        linear = Linearisation(problem, values[basins[0].members[0]], study.config.statistics)
        findings = findings.updated(noise=dict(zip(problem.noise_names, linear.noise)))
        if hopeless := hopelessness(study, case, linear, findings):
            findings = findings.updated(hopeless=True, warnings=(hopeless, *case.doubts, *_lower_fits(linear, fits)))
        else:
            # The stored losses may come from another tolerance.
            losses = losses + (linear.loss - losses[basins[0].members[0]])
            minima = [FoundMinimum(values[basin.members], losses[basin.members]) for basin in basins]
            starts = problem.space.to_point(fits.guess[:, case.positions])
            profiler = Profiler(linear, case.refitter, starts, _budget(linear, fits, allowance))
            inference = Inference(case, profiler, minima)
            origins = filter(None, [late_start(study, case), troublesome_origin(study, case, linear, findings)])
            warnings = (*unlike_responses(linear), *origins, *case.doubts, *warnings_about_objective(linear))
            findings = _with_inference(findings, inference).updated(
                unbiased_noise=unbiased_noise(linear),
                warnings=(*warnings, *findings.warnings, *inference.warnings(), *_lower_fits(linear, fits)),
            )
        errors = np.array(list(findings.standard_errors.values()), dtype=float)
        validation, has_rivals = validation_error(study, case, linear), bool(study.config.sweep.models)
        findings = findings.updated(statistics=fit_statistics(linear, errors, validation, has_rivals))
        if problem.python_run and len(linear.observed) <= MOST_PREDICTIONS_KEPT:
            return findings.updated(predictions=fitted_table(study, case, linear))
        return findings

    def simulate_guess(self, where: Mapping[str, object]) -> Simulation:
        """With all the measurements, unless `where` names a subset."""
        config = self.study.config
        unwanted = {"replicates": None} if "subset" in where else {"replicates": None, "subsets": ()}
        whole = config.model_copy(update={"sweep": config.sweep.model_copy(update=unwanted)})
        study = FitStudy(whole, self.study.tables)
        case = study.case(case_at(study.plan, where))
        label = case.bound_model.label
        start = study.starts.draw(list(study.bound_models).index(label))[0]
        values = guessed_values(case.bound_model.space, study.guesses[label], start, case.problem.space)
        case, doubts = verified_case(case, values)
        problem = case.problem
        status = problem.evaluate(problem.space.to_point(values))
        require_simulated(status, problem.python_run.error if problem.python_run else "")
        predicted, observed = problem.simulator.simulation.predictions, problem.setup.observations
        table = measured_table(study, case, observed).updated(predicted=predicted, residual=observed.value - predicted)
        return _simulation(case, values, problem.evaluation.loss, problem.prior_loss, table, doubts)

    def simulate_best(self, fits: CaseFits) -> Simulation:
        case = self.case_of(fits)
        values = fits.estimate[np.ix_(fits.ranking, case.positions)]
        with np.errstate(all="ignore"):
            best = self.find_basins(case, values, fits.loss[fits.ranking])[0].members[0]
            linear = Linearisation(case.problem, values[best], self.study.config.statistics)
        table = with_residuals(fitted_table(self.study, case, linear), linear)
        return _simulation(case, linear.values, linear.loss, linear.prior_loss, table, case.doubts)


def _simulation(
    case: FitCase, values: Vector, loss: float, prior_loss: float, table: PredictionTable, doubts: Sequence[Statement]
) -> Simulation:
    return Simulation(
        coords=case.coords,
        parameters=dict(zip(case.problem.space.names, values)),
        loss=loss,
        negative_log_likelihood=case.problem.objective.statistics.negative_log_likelihood(loss, prior_loss),
        predictions=table,
        warnings=tuple(doubts),
    )


def _budget(linear: Linearisation, fits: CaseFits, allowance: float) -> Budget:
    if math.isinf(allowance):
        return Budget()
    rows, count = len(linear.design), max(len(linear.values), 1)
    allowed = min(ALLOWED_EVALUATIONS / count, ALLOWED_OPERATIONS / (rows * count**2))
    evaluations = SHARE_OF_FITS * float(fits.evaluations.clip(min=0).sum()) + allowance * allowed
    return Budget(evaluations if evaluations >= FEWEST_USEFUL else 0)


def _with_inference(findings: CaseFindings, inference: Inference) -> CaseFindings:
    parameters, ceiling = inference.parameters, findings.minima[0].loss + inference.rise
    return findings.updated(
        standard_errors={name: own.standard_error for name, own in parameters.items()},
        limits={name: own.limits for name, own in parameters.items()},
        linear_limits={name: own.linear_limits for name, own in parameters.items()},
        limits_method={name: own.limits_method for name, own in parameters.items()},
        alternatives={name: own.alternatives for name, own in parameters.items() if own.alternatives},
        identifiability={name: own.verdict for name, own in parameters.items()},
        reasons={name: own.reason for name, own in parameters.items()},
        derived=inference.derived,
        combinations=inference.combinations,
        minima=[minimum.updated(as_good=minimum.loss <= ceiling) for minimum in findings.minima],
    )


def _lower_fits(linear: Linearisation, fits: CaseFits) -> list[Statement]:
    """A warning, if a fit that did not converge is clearly below the best that did."""
    slack = 0.01 * loss_unit(linear.problem, linear.loss) + 1e3 * linear.loss_error
    start = int(np.nanargmin(fits.loss))
    if fits.loss[start] >= fits.loss[fits.ranking[0]] - slack:
        return []
    return [LowerButUnconverged(start=start, loss=fits.loss[start], status=Status(fits.status[start]))]
