"""One optimisation problem: all that an estimator sees."""

import functools
import math

import numpy as np

from fitsweep.arrays import EPSILON, Indices, Mask, Vector
from fitsweep.objectives.base import Objective
from fitsweep.objectives.evaluation import Comparison, Evaluation
from fitsweep.objectives.space import Space
from fitsweep.simulate.simulator import Setting, Simulator
from fitsweep.status import OK

# Integration errors come out well below the tolerance that they are held to.
ERROR_PER_TOLERANCE = 0.1


class Problem:
    """Not for two threads at once. An evaluation depends on its point alone, never on earlier ones."""

    def __init__(self, setting: Setting, space: Space, objective: Objective, derivatives: bool = True) -> None:
        self.setting, self.space, self.objective = setting, space, objective
        observations, count = setting.observations, len(setting.observations)
        self.simulator = Simulator(setting, derivatives)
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
            targets=np.array(objective.transformed(observations.value)),
            root_weights=objective.root_weights(observations),
            takes_logs=int(objective.transform == "log"),
            accuracy=max(ERROR_PER_TOLERANCE * setting.accuracy, 2 * EPSILON),
            errors=np.zeros(count),
        )
        self.callback, self.noise = objective.bind(self.comparison, observations)

    def evaluate(self, point: Vector) -> int:
        """Fill in `evaluation` and `noise`, and return OK or a status."""
        self.evaluation.point[:] = point
        return self.callback()

    def loss(self, point: Vector) -> float:
        """Infinite where the model fails."""
        return self.evaluation.loss if self.evaluate(point) == OK else math.inf

    @functools.cached_property
    def without_derivatives(self) -> "Problem":
        return self.sharing_targets(Problem(self.setting, self.space, self.objective, derivatives=False))

    def sharing_targets(self, other: "Problem") -> "Problem":
        """Make a twin of this problem follow it when its data are perturbed."""
        other.comparison.targets = self.comparison.targets
        return other

    def restricted(self, entries: Indices | Mask) -> "Problem":
        return Problem(self.setting.predicting(self.setting.observations.take(entries)), self.space, self.objective)
