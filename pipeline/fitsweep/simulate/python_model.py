"""Predictions from a user's Python function, called once per experiment, with derivatives by finite differences."""

import _thread
import copy
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fitsweep.arrays import Indices, Vector
from fitsweep.codegen.dop853_step import VARIATION_FACTOR
from fitsweep.data.points import Points
from fitsweep.model.python_model import describe, load_function
from fitsweep.model.symbolic import TIME
from fitsweep.native import python_callback
from fitsweep.simulate.outputs import Simulation
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.status import OK, Status

# A difference is taken again, with a step this many times shorter, while its bend exceeds this share of its change.
SHORTENING, MOST_BEND, MOST_SHORTENINGS = 30.0, 0.01, 7


class PythonModelRun:
    """`error` is the last exception's message. While `is_strict`, one exception fails every later call too."""

    def __init__(self, setup: SimulationSetup[Points], simulation: Simulation) -> None:
        python = setup.model.python
        assert python is not None
        self._setup = setup
        self._simulation = simulation
        self._python = python
        self._function = load_function(python.source, python.name)
        self._experiments = setup.observations.experiment[simulation.first_entry[simulation.first_point[:-1]]]
        self.callback = python_callback(self._simulate)
        self.error = ""
        self.is_strict = False
        self.deadline = math.inf

    def _simulate(self) -> int:
        if time.time() > self.deadline:
            return Status.TIME_LIMIT
        if self.is_strict and self.error:
            return Status.MODEL_ERROR
        try:
            for frame, experiment in enumerate(self._experiments):
                self._simulate_experiment(frame, experiment)
        except (Exception, SystemExit) as error:
            self.error = describe(error, self._python.name.rpartition(":")[0])
            return Status.MODEL_ERROR
        except KeyboardInterrupt:
            # It cannot pass through compiled code, so the fit is ended and it is raised again after that.
            self.deadline = -math.inf
            _thread.interrupt_main()
            return Status.TIME_LIMIT
        return OK

    def _simulate_experiment(self, frame: int, experiment: int) -> None:
        setup, simulation = self._setup, self._simulation
        first, stop = simulation.first_point[frame : frame + 2]
        entries = slice(simulation.first_entry[first], simulation.first_entry[stop])
        points = np.repeat(np.arange(stop - first), np.diff(simulation.first_entry[first : stop + 1]))
        places = {name: column[experiment] for name, column in setup.columns.items()}
        symbols: dict[str, Any] = {name: float(column[experiment]) for name, column in setup.constants.items()}
        symbols |= dict(zip(setup.model.covariates, simulation.covariates[first:stop].T))
        symbols |= {name: float(simulation.parameters[place]) for name, place in places.items()}
        symbols[TIME] = simulation.times[first:stop]

        def predicted(changed: Mapping[str, float]) -> Vector:
            returned = self._function(**self._arguments({**symbols, **changed}))
            return self._columns(returned, stop - first)[simulation.response[entries], points]

        here = simulation.predictions[entries] = predicted({})
        if len(simulation.errors):
            simulation.errors[entries] = self._errors(here, simulation.response[entries])
        if simulation.derivatives and np.isfinite(here).all():
            for name, place in places.items():
                simulation.sensitivities[place, entries] = self._slopes(predicted, here, name, place)

    def _errors(self, values: Vector, responses: Indices) -> Vector:
        """As for a state, the tolerance is taken to hold for a response's variation, where that is below its level."""
        sizes = np.abs(values)
        for response in range(len(self._setup.model.responses)):
            own = responses == response
            if own.sum() > 1 and np.isfinite(values[own]).all():
                sizes[own] = np.minimum(sizes[own], VARIATION_FACTOR * np.ptp(values[own]))
        return self._setup.relative_error * sizes

    def _arguments(self, symbols: Mapping[str, Any]) -> dict[str, Any]:
        """The arrays are copies, since the function may write to them."""
        return {
            keyword: copy.copy(symbols[node.name]) if node.name else node.value
            for keyword, node in self._python.arguments
        }

    def _slopes(
        self, predicted: Callable[[Mapping[str, float]], Vector], here: Vector, name: str, place: int
    ) -> Vector:
        """By differences. A value with a far origin says nothing of the step, so its bounds and the bend limit that."""
        setup = self._setup
        value = float(self._simulation.parameters[place])
        lower, upper = (bound[place] for bound in setup.bounds)
        size = min(max(abs(value), 1e-3 * setup.typical[place]), upper - lower)
        step = 0.2 * setup.accuracy ** (1 / 3) * size

        def differences(step: float) -> tuple[Vector, bool]:
            """The slopes, centrally or beside a bound from one side, and whether the step was short enough."""
            step = (value + max(step, 4 * math.ulp(value))) - value
            if lower <= value - step and value + step <= upper:
                above, below = predicted({name: value + step}), predicted({name: value - step})
                change, bend = above - below, above + below - 2 * here
            else:
                step = step if value - step < lower else -step
                near, far = predicted({name: value + step}), predicted({name: value + 2 * step})
                change, bend = 4 * near - far - 3 * here, far - 2 * near + here
            allowed = MOST_BEND * np.abs(change).max() + 10 * setup.accuracy * np.abs(here).max()
            return change / (2 * step), bool(np.abs(bend).max() <= allowed)

        first, is_straight = differences(step)
        slopes = first
        for _ in range(MOST_SHORTENINGS):
            if is_straight:
                return slopes
            step /= SHORTENING
            slopes, is_straight = differences(step)
        return slopes if is_straight else first

    def _columns(self, returned: Any, points: int) -> np.ndarray:
        responses = self._setup.model.responses
        if not isinstance(returned, Mapping) and not hasattr(returned, "columns"):
            if len(self._python.predicts) > 1:
                raise TypeError(f"the function must return a dict with an array for each of {', '.join(responses)}")
            returned = {responses[0]: returned}
        columns = []
        for name in responses:
            if name not in returned:
                raise LookupError(f"the function returns no {name!r}; list what it does return under `predicts`")
            if (column := np.asarray(returned[name], dtype=float)).shape not in ((), (points,)):
                raise ValueError(f"{name!r} has the shape {column.shape}, but there are {points} points")
            columns.append(np.broadcast_to(column, points))
        return np.array(columns)
