"""Shortcuts to simulate a model at given times, and to check its sensitivities."""

import numpy as np
import pandas as pd

from fitsweep.simulate.simulator import Simulator
from support import problem_of


class Simulated:
    """Arrays run over the rows, then the responses, then the parameters."""

    def __init__(self, model, parameters, times, responses=None, data=None, **solver):
        responses = responses or list(model["odes"])
        rows = times if isinstance(times, dict) else {"time": times}
        measurements = pd.DataFrame(rows | dict.fromkeys(responses, 1.0))
        config = {"model": model, "data": {"measurements": measurements, **(data or {})}, "parameters": parameters}
        problem = problem_of(config, solver=solver)
        self.simulator, self._shape = Simulator(problem.setup), (len(measurements), len(responses))
        self.point = np.array([parameters[name] for name in problem.space.names], dtype=float)
        self.failure, values, sensitivities = self.simulator.predict(self.point)
        self.values, self.sensitivities = values.reshape(self._shape), sensitivities.reshape(*self._shape, -1)

    @property
    def steps(self):
        return self.simulator.integration.total_steps

    def differences(self, share=1e-5):
        return central_differences(
            lambda point: self.simulator.predict(point).values.reshape(self._shape), self.point, share
        )


def central_differences(function, point, share=1e-5):
    steps = np.diag(share * np.where(point == 0, 1, np.abs(point)))
    return np.stack([(function(point + step) - function(point - step)) / (2 * step.sum()) for step in steps], axis=-1)
