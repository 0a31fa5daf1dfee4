"""The problem of fitting a model to measurements."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.objectives.base import Objective
from fitsweep.objectives.constraints import Constraints, Derivatives
from fitsweep.objectives.evaluation import Evaluation
from fitsweep.objectives.priors import Priors, new_priors
from fitsweep.objectives.problem import Problem
from fitsweep.objectives.residuals import ResidualWorkspace
from fitsweep.objectives.space import Space
from fitsweep.simulate.python_model import PythonModelRun
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.simulator import Simulator
from fitsweep.status import OK


class FitProblem(Problem):
    """An objective of the residuals between a simulation and its measurements. Kernels evaluate it by `callback`."""

    def __init__(self, setup: SimulationSetup, space: Space, objective: Objective, derivatives: bool = True) -> None:
        self.setup = setup
        self.space = space
        self.objective = objective
        self.simulator = Simulator(setup, derivatives)
        observations = setup.observations
        log_factors = objective.log_factors(observations)
        count = len(observations)
        if objective.heeds_noise_and_priors:
            count += len(self.simulator.simulation.scales) + sum(prior is not None for prior in space.priors)
        self.evaluation = Evaluation(
            point=np.zeros(len(space)),
            residuals=np.zeros(count),
            jacobian=np.zeros((len(space) if derivatives else 0, count)),
        )
        self._workspace = ResidualWorkspace(
            evaluation=self.evaluation,
            simulation=self.simulator.simulation,
            simulate=self.simulator.callback,
            is_log=space.is_log.astype(np.int64),
            targets=objective.transformed(observations, observations.value),
            root_weights=objective.root_weights(observations),
            log_factors=log_factors,
            takes_logs=int(log_factors.any()),
            accuracy=setup.relative_error,
            residual_errors=np.zeros(count),
        )
        self.callback, self.noise_estimates = objective.bind(self._workspace, observations)
        self._priors: Priors | None = None
        if objective.heeds_noise_and_priors and any(space.priors):
            self._priors = new_priors(self._workspace, self.callback, space.priors)
            self.callback = self._priors.bind()

    def evaluate(self, point: Vector) -> int:
        """Fill in `evaluation` and `noise_estimates`, and return OK or a status."""
        self.evaluation.point[:] = point
        return self.callback()

    def loss(self, point: Vector) -> float:
        """Infinite where the model fails."""
        return self.evaluation.loss if self.evaluate(point) == OK else math.inf

    def predict(self, values: Vector) -> Vector:
        """The predictions for parameters in the user's units; NaN where the model fails. It is not an evaluation."""
        return self.simulator.predict(values).values

    def set_constant(self, name: str, values: Vector) -> None:
        """Give a constant of the model a new value in each experiment."""
        self.simulator.set_constant(name, values)

    @property
    def targets(self) -> Vector:
        """The transformed measurements. Writing to them perturbs the data."""
        return self._workspace.targets

    @property
    def last_predictions(self) -> Vector:
        return self.simulator.simulation.predictions

    @property
    def residual_errors(self) -> Vector:
        """How far rounding and integration may have left each of the last residuals off."""
        return self._workspace.residual_errors

    def transformed(self, values: Vector) -> Vector:
        return self.objective.transformed(self.setup.observations, values)

    @property
    def prior_loss(self) -> float:
        """The priors' part of the last loss."""
        return self._priors.loss if self._priors else 0.0

    @property
    def scales(self) -> Vector | float:
        """The noise formulas at the last evaluation. The objective's precisions are to be divided by them."""
        if self.setup.model.noise and self.objective.heeds_noise_and_priors:
            return self.simulator.simulation.scales
        return 1.0

    def further_information(self) -> tuple[Matrix, Matrix]:
        """At the last evaluation, rows of the information's root: a value's noise formula each, and a prior each."""
        simulation = self.simulator.simulation
        of_logs = (simulation.scale_sensitivities / simulation.scales).T
        no_rows = of_logs[:0]
        of_noise = self.objective.scale_information(self.setup.observations, of_logs) if len(of_logs) else no_rows
        of_priors = self._priors.information(simulation.parameters) if self._priors else no_rows
        return of_noise, of_priors

    @property
    def noise_names(self) -> tuple[str, ...]:
        return self.objective.noise_names(self.setup.observations)

    @property
    def nuisance_names(self) -> tuple[str, ...]:
        return self.noise_names

    @property
    def nuisance_estimates(self) -> Vector:
        return self.noise_estimates

    @property
    def last_loss(self) -> float:
        return self.evaluation.loss

    @property
    def evaluations(self) -> int:
        return self.evaluation.count

    @property
    def loss_name(self) -> str:
        return self.objective.name

    @property
    def is_smooth(self) -> bool:
        return self.objective.is_smooth

    @property
    def python_run(self) -> PythonModelRun | None:
        return self.simulator.python_run

    def begin_fit(self) -> None:
        if run := self.simulator.python_run:
            run.error = ""
            run.is_strict = True

    def end_fit(self) -> str:
        if run := self.simulator.python_run:
            run.is_strict = False
            return run.error
        return ""

    @property
    def accuracy(self) -> float:
        """The relative tolerance of the predictions."""
        return self.setup.accuracy

    @property
    def can_loosen(self) -> bool:
        """Whether less accurate predictions would come sooner."""
        return self.simulator.integration is not None

    @contextlib.contextmanager
    def loosened(self, factor: float) -> Iterator[None]:
        """Meanwhile, integrate to tolerances that are this many times the requested ones."""
        run = self.simulator.integration
        assert run is not None
        sizes = run.sizes
        requested = run.rtol, sizes.given, sizes.largest_atol, sizes.atol_per_state, self._workspace.accuracy
        run.rtol *= factor
        sizes.given = sizes.given * factor
        sizes.largest_atol *= factor
        sizes.atol_per_state *= factor
        self._workspace.accuracy *= factor
        try:
            yield
        finally:
            run.rtol, sizes.given, sizes.largest_atol, sizes.atol_per_state, self._workspace.accuracy = requested

    def tightened(self, factor: float) -> "FitProblem":
        """A twin with every tolerance multiplied by a factor below 1. It follows this one's perturbed data."""
        derivatives = len(self.evaluation.jacobian) > 0
        return self.sharing_targets(FitProblem(self.setup.tightened(factor), self.space, self.objective, derivatives))

    def set_deadline(self, deadline: float) -> None:
        self.simulator.set_deadline(deadline)

    @property
    def is_constrained(self) -> bool:
        return self.setup.inequalities is not None

    @functools.cached_property
    def constraints(self) -> Constraints | None:
        return Constraints(self.setup, self.setup.inequalities) if self.setup.inequalities else None

    def derivatives(self, point: Vector, places: Indices) -> Derivatives:
        """For a smooth objective, with derivatives by the coordinates in `places`."""
        status = self.evaluate(point)
        evaluation = self.evaluation
        gradient = 2 * evaluation.jacobian[places] @ evaluation.residuals
        if self.constraints is None:
            return Derivatives(status, evaluation.loss, gradient, np.zeros(0), np.zeros((0, len(places))), np.zeros(0))
        values = self.simulator.simulation.parameters
        failure, excess, jacobian, sizes = self.constraints.evaluate(values)
        jacobian = (jacobian * np.where(self.space.is_log, values, 1.0))[:, places]
        return Derivatives(status or failure, evaluation.loss, gradient, excess, jacobian, sizes)

    @functools.cached_property
    def without_derivatives(self) -> "FitProblem":
        return self.sharing_targets(FitProblem(self.setup, self.space, self.objective, derivatives=False))

    def sharing_targets(self, other: "FitProblem") -> "FitProblem":
        """Make a twin of this problem follow it when its data are perturbed."""
        other._workspace.targets = self._workspace.targets
        return other

    def of_experiments(self, experiments: Sequence[int]) -> "FitProblem | None":
        observations = self.setup.observations
        entries = np.isin(observations.experiment, experiments)
        if not entries.any():
            return None
        return FitProblem(self.setup.predicting(observations.take(entries)), self.space, self.objective)
