"""One optimisation problem: all that an estimator sees."""

import functools
import math

import numpy as np

from fitsweep.arrays import EPSILON, Indices, Mask, Matrix, Vector
from fitsweep.objectives.base import Objective
from fitsweep.objectives.constraints import Constraints, Derivatives
from fitsweep.objectives.evaluation import Comparison, Evaluation
from fitsweep.objectives.priors import Priors, new_priors
from fitsweep.objectives.space import Space
from fitsweep.simulate.python_model import PythonModelRun
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.simulator import Simulator
from fitsweep.status import OK

# Integration errors come out well below the tolerance that they are held to.
ERROR_PER_TOLERANCE = 0.1


class FitProblem:
    """Not for two threads at once. An evaluation depends on its point alone, never on earlier ones."""

    def __init__(self, setup: SimulationSetup, space: Space, objective: Objective, derivatives: bool = True) -> None:
        self.setup, self.space, self.objective = setup, space, objective
        observations, count = setup.observations, len(setup.observations)
        self.simulator = Simulator(setup, derivatives)
        has_priors, log_factors = objective.is_likelihood and any(space.priors), objective.log_factors(observations)
        if objective.is_likelihood:
            count += len(self.simulator.simulation.scales) + sum(prior is not None for prior in space.priors)
        self.evaluation = Evaluation(
            point=np.zeros(len(space)),
            residuals=np.zeros(count),
            jacobian=np.zeros((len(space) if derivatives else 0, count)),
        )
        self.comparison = Comparison(
            evaluation=self.evaluation,
            simulation=self.simulator.simulation,
            simulate=self.simulator.callback,
            is_log=space.is_log.astype(np.int64),
            targets=objective.transformed(observations, observations.value),
            root_weights=objective.root_weights(observations),
            log_factors=log_factors,
            takes_logs=int(log_factors.any()),
            accuracy=max(ERROR_PER_TOLERANCE * setup.accuracy, 2 * EPSILON),
            errors=np.zeros(count),
        )
        self.callback, self.noise_estimates = objective.bind(self.comparison, observations)
        self._priors: Priors | None = None
        if has_priors:
            self._priors = new_priors(self.comparison, self.callback, space.priors)
            self.callback = self._priors.bind()

    def evaluate(self, point: Vector) -> int:
        """Fill in `evaluation` and `noise_estimates`, and return OK or a status."""
        self.evaluation.point[:] = point
        return self.callback()

    def loss(self, point: Vector) -> float:
        """Infinite where the model fails."""
        return self.evaluation.loss if self.evaluate(point) == OK else math.inf

    def transformed(self, values: Vector) -> Vector:
        return self.objective.transformed(self.setup.observations, values)

    @property
    def prior_loss(self) -> float:
        """The priors' part of the last loss."""
        return self._priors.loss if self._priors else 0.0

    @property
    def scales(self) -> Vector | float:
        """The noise formulas at the last evaluation. The objective's precisions are to be divided by them."""
        return self.simulator.simulation.scales if self.setup.model.noise and self.objective.is_likelihood else 1.0

    def further_information(self) -> tuple[Matrix, Matrix]:
        """At the last evaluation, rows of the information's root: a value's noise formula each, and a prior each."""
        simulation = self.simulator.simulation
        slopes = (simulation.scale_sensitivities / simulation.scales).T
        of_noise = self.objective.scale_information(self.setup.observations, slopes) if len(slopes) else slopes
        return of_noise, self._priors.information(simulation.parameters) if self._priors else slopes[:0]

    @property
    def noise_names(self) -> tuple[str, ...]:
        return self.objective.noise_names(self.setup.observations)

    @property
    def python_run(self) -> PythonModelRun | None:
        return self.simulator.python_run

    def set_deadline(self, deadline: float) -> None:
        self.simulator.set_deadline(deadline)

    @property
    def is_constrained(self) -> bool:
        """Beyond its bounds."""
        return self.setup.inequalities is not None

    @functools.cached_property
    def constraints(self) -> Constraints | None:
        return Constraints(self.setup, self.setup.inequalities) if self.setup.inequalities else None

    @property
    def priorities(self) -> Indices:
        """The class of each parameter, for a method that admits them in turn."""
        return np.ones(len(self.space), dtype=np.int64)

    def frozen(self, point: Vector) -> Mask:
        """The coordinates that a local method cannot move from this point."""
        return self.space.limits[0] >= self.space.limits[1]

    def derivatives(self, point: Vector, places: Indices) -> Derivatives:
        """For a smooth objective, with derivatives by the coordinates in `places`."""
        status, evaluation, values = self.evaluate(point), self.evaluation, self.simulator.simulation.parameters
        gradient, none = 2 * evaluation.jacobian[places] @ evaluation.residuals, np.zeros(0)
        if self.constraints is None:
            return Derivatives(status, evaluation.loss, gradient, none, np.zeros((0, len(places))), none)
        failure, excess, jacobian, sizes = self.constraints.evaluate(values)
        jacobian = (jacobian * np.where(self.space.is_log, values, 1.0))[:, places]
        return Derivatives(status or failure, evaluation.loss, gradient, excess, jacobian, sizes)

    @functools.cached_property
    def without_derivatives(self) -> "FitProblem":
        return self.sharing_targets(FitProblem(self.setup, self.space, self.objective, derivatives=False))

    def sharing_targets(self, other: "FitProblem") -> "FitProblem":
        """Make a twin of this problem follow it when its data are perturbed."""
        other.comparison.targets = self.comparison.targets
        return other

    def restricted(self, entries: Indices | Mask) -> "FitProblem":
        return FitProblem(self.setup.predicting(self.setup.observations.take(entries)), self.space, self.objective)
