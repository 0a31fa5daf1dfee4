"""Predictions from a user's Python function, called once per experiment, with derivatives by finite differences."""

import _thread
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.model.python_model import describe, load_function
from fitsweep.native import python_callback
from fitsweep.simulate.outputs import Simulation
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.status import OK, Status


class PythonModelRun:
    """`error` is the last exception's message. While `is_strict`, one exception fails every later call too."""

    def __init__(self, setup: SimulationSetup, simulation: Simulation) -> None:
        python = setup.model.python
        assert python is not None
        self._setup, self._simulation, self._python = setup, simulation, python
        self._function = load_function(python.source, python.function)
        self._experiments = setup.observations.experiment[simulation.first_entry[simulation.first_point[:-1]]]
        self.callback = python_callback(self._simulate)
        self.error, self.is_strict, self.deadline = "", False, math.inf

    def _simulate(self) -> int:
        if time.time() > self.deadline:
            return Status.TIME_LIMIT
        if self.is_strict and self.error:
            return Status.MODEL_ERROR
        try:
            for frame, experiment in enumerate(self._experiments):
                self._simulate_experiment(frame, experiment)
        except (Exception, SystemExit) as error:
            self.error = describe(error, self._python.function.rpartition(":")[0])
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
        places = {name: own[experiment] for name, own in setup.columns.items()}
        known: dict[str, Any] = {name: float(own[experiment]) for name, own in setup.constants.items()}
        known |= dict(zip(setup.model.covariates, simulation.covariates[first:stop].T))
        known |= {name: float(simulation.parameters[place]) for name, place in places.items()}
        # The only argument that is none of those is the independent variable.
        arguments = {name: known.get(name, simulation.times[first:stop]) for name in self._python.arguments}

        def predicted(**changed: float) -> Vector:
            given = {
                name: value.copy() if isinstance(value, np.ndarray) else value for name, value in arguments.items()
            }
            return self._columns(self._function(**given | changed), stop - first)[simulation.response[entries], points]

        here = simulation.predictions[entries] = predicted()
        for name, place in places.items() if simulation.derivatives and np.isfinite(here).all() else ():
            value, (lower, upper) = arguments[name], (bound[place] for bound in setup.bounds)
            step = min(
                0.2 * setup.accuracy ** (1 / 3) * max(abs(value), 1e-3 * setup.typical[place]), (upper - lower) / 4
            )
            if lower <= value - step and value + step <= upper:
                change = predicted(**{name: value + step}) - predicted(**{name: value - step})
            else:
                step = step if value - step < lower else -step
                change = 4 * predicted(**{name: value + step}) - predicted(**{name: value + 2 * step}) - 3 * here
            simulation.sensitivities[place, entries] = change / (2 * step)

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
