"""The analysis of a fit to measurements: standard errors, verdicts and tests."""

from collections.abc import Mapping

import numpy as np

from fitsweep.analysis.base import Analysis
from fitsweep.analysis.case_fits import CaseFits
from fitsweep.analysis.case_selection import case_at
from fitsweep.analysis.combinations import determined_combinations
from fitsweep.analysis.constraints import describe_constraints
from fitsweep.analysis.fit_statistics import fit_statistics
from fitsweep.analysis.guesses import guessed_values, require_simulated
from fitsweep.analysis.identifiability import Identifiability, assess_identifiability
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.minima import MOST_BARRIER_TESTS, Basin, LossResolution, find_basins
from fitsweep.analysis.prediction_table import fitted_table, measured_table, with_residuals
from fitsweep.analysis.predictions import derived_quantities, validation_error
from fitsweep.analysis.refit import Refitter, loss_unit
from fitsweep.analysis.runaways import groups_running_off
from fitsweep.arrays import Matrix, Vector
from fitsweep.errors import InputError
from fitsweep.findings.base import Statement
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.predictions import PredictionTable, Simulation
from fitsweep.findings.verdicts import UNDETERMINED, Verdict
from fitsweep.findings.warnings import EquallyGoodMinima, LowerButUnconverged, ParametersRunOff
from fitsweep.objectives.space import Space
from fitsweep.status import Status
from fitsweep.study.base import Study
from fitsweep.study.fit_study import FitCase, FitStudy

MOST_PREDICTIONS_KEPT = 5000
PROBE_ITERATIONS = 60
# In loss units: the 95% point of a chi-square with one degree of freedom.
INDISTINGUISHABLE = 3.84


def with_measurements(study: Study) -> FitStudy:
    if not isinstance(study, FitStudy):
        raise InputError("this needs a fit to measurements, and the archive holds an optimisation.")
    return study


def best_fit(study: FitStudy, fits: CaseFits) -> tuple[FitCase, Linearisation]:
    """The case must have a converged fit."""
    case = study.case(fits.index, fits.anchor)
    with np.errstate(all="ignore"):
        values = fits.estimate[fits.ranking[0], case.positions]
        return case, Linearisation(case.problem, values, study.config.statistics)


class FitAnalysis(Analysis[FitStudy, FitCase]):
    def case_of(self, fits: CaseFits) -> FitCase:
        return self.study.case(fits.index, fits.anchor)

    def parameter_space(self, fits: CaseFits) -> Space:
        """Without setting up the case, which would run a Python model."""
        return self.study.bound_models[str(self.study.plan.coords(fits.index).get("model", ""))].space

    def find_basins(self, case: FitCase, values: Matrix, losses: Vector) -> list[Basin]:
        problem = case.problem
        points, refitter = problem.space.to_point(values), Refitter.of_fit(problem)
        problem.evaluate(points[0])
        error = 1e4 * problem.evaluation.floor + 10 * problem.evaluation.loss_error
        resolution = LossResolution(lambda loss: loss_unit(problem, loss), error)
        refits_are_quick = problem.objective.statistics.is_smooth and not problem.is_constrained
        most_tests = MOST_BARRIER_TESTS if refits_are_quick else MOST_BARRIER_TESTS // 20
        return find_basins(refitter, points, losses, resolution, most_tests)

    def describe(self, findings: CaseFindings, case: FitCase, values: Vector) -> CaseFindings:
        if not case.problem.is_constrained:
            return findings
        return findings.updated(
            constraints=describe_constraints(case.problem, case.problem.constraints, case.bound_model, values)
        )

    def infer(self, findings: CaseFindings, case: FitCase, fits: CaseFits, basins: list[Basin]) -> CaseFindings:
        study, problem, names = self.study, case.problem, case.problem.space.names
        values = fits.estimate[np.ix_(fits.ranking, case.positions)]
        linear = Linearisation(problem, values[0], study.config.statistics)
        refitter = Refitter.of_fit(problem, PROBE_ITERATIONS)
        identifiability = assess_identifiability(linear, refitter, values[basins[0].members])
        judgements = dict(zip(names, identifiability.judgements))
        errors = _standard_errors(linear, identifiability)
        half_widths = linear.uncertainty(np.eye(len(names))).quantiles * errors
        findings = findings.updated(
            standard_errors=dict(zip(names, errors)),
            limits=dict(zip(names, zip(linear.values - half_widths, linear.values + half_widths))),
            identifiability={name: judgement.verdict for name, judgement in judgements.items()},
            reasons={name: judgement.reason for name, judgement in judgements.items()},
            noise=dict(zip(problem.noise_names, linear.noise)),
            derived=derived_quantities(case, linear),
            combinations=determined_combinations(linear, identifiability),
            statistics=fit_statistics(linear, errors, validation_error(study, case, linear)),
            warnings=(*findings.warnings, *_warnings_about_minima(linear, fits, basins, identifiability)),
        )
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
        problem, label = case.problem, case.bound_model.label
        start = study.starts.draw(list(study.bound_models).index(label))[0]
        values = guessed_values(case.bound_model.space, study.guesses[label], start, problem.space)
        status = problem.evaluate(problem.space.to_point(values))
        require_simulated(status, problem.python_run.error if problem.python_run else "")
        predicted, observed = problem.simulator.simulation.predictions, problem.setup.observations
        table = measured_table(study, case, observed).updated(predicted=predicted, residual=observed.value - predicted)
        return _simulation(case, values, problem.evaluation.loss, problem.prior_loss, table)

    def simulate_best(self, fits: CaseFits) -> Simulation:
        case, linear = best_fit(self.study, fits)
        table = with_residuals(fitted_table(self.study, case, linear), linear)
        return _simulation(case, linear.values, linear.loss, linear.prior_loss, table)


def _simulation(case: FitCase, values: Vector, loss: float, prior_loss: float, table: PredictionTable) -> Simulation:
    return Simulation(
        coords=case.coords,
        parameters=dict(zip(case.problem.space.names, values)),
        loss=loss,
        negative_log_likelihood=case.problem.objective.statistics.negative_log_likelihood(loss, prior_loss),
        predictions=table,
    )


def _standard_errors(linear: Linearisation, identifiability: Identifiability) -> Vector:
    errors = np.where(linear.at_bound, np.nan, linear.standard_errors(np.eye(len(linear.values))))
    # With a neighbour held on its bound, a parameter that the data leave loose would look determined.
    withheld = UNDETERMINED if linear.at_bound.any() else (Verdict.RUNAWAY,)
    errors[identifiability.having(*withheld)] = np.nan
    return errors


def _warnings_about_minima(
    linear: Linearisation, fits: CaseFits, basins: list[Basin], identifiability: Identifiability
) -> list[Statement]:
    warnings: list[Statement] = []
    losses, unit = fits.loss[fits.ranking], loss_unit(linear.problem, linear.loss)
    slack = 0.01 * unit + 1e3 * linear.loss_error
    ceiling = losses[0] + max(INDISTINGUISHABLE * unit, slack)
    if others := sum(bool(losses[basin.members[0]] <= ceiling) for basin in basins[1:]):
        warnings.append(EquallyGoodMinima(others=others))
    if np.nanmin(fits.loss) < losses[0] - slack:
        start = int(np.nanargmin(fits.loss))
        warnings.append(LowerButUnconverged(start=start, loss=fits.loss[start], status=Status(fits.status[start])))
    for places in groups_running_off(identifiability.running):
        warnings.append(ParametersRunOff(names=tuple(linear.problem.space.names[place] for place in places)))
    return warnings
