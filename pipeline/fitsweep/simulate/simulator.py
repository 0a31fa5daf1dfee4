"""A model bound to the experiments and points that it is to predict."""

import math
from typing import NamedTuple

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.codegen.compiled_model import READINGS, CompiledModel, compile_model
from fitsweep.model.symbolic import SETTLING
from fitsweep.native import Callback, aligned_zeros, padded
from fitsweep.simulate.delays import bind_lagged
from fitsweep.simulate.dop853 import INTERPOLANT_TERMS, STAGES
from fitsweep.simulate.integrate import advance, integrate
from fitsweep.simulate.ndf import HIGHEST_ORDER
from fitsweep.simulate.outputs import Simulation, evaluate_algebraic
from fitsweep.simulate.python_model import PythonModelRun
from fitsweep.simulate.simd_experiments import FEWEST_EXPERIMENTS, bind_abreast
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.sparse_lu import new_sparse_factors
from fitsweep.simulate.steady_experiments import bind_steady_states
from fitsweep.simulate.workspace import AUTO, EXPLICIT, FOREVER, STIFF, Explicit, Integration, Stiff, Switches
from fitsweep.status import Status

# Without solver.atol, values down to this share of the largest keep the full relative tolerance.
DEFAULT_ATOL_SHARE = 0.01
STEPS_ALLOWED_PER_KNOT = 40

_METHODS = {"auto": AUTO, "explicit": EXPLICIT, "stiff": STIFF}


class Prediction(NamedTuple):
    failure: Status | None
    values: Vector  # NaN where the simulation did not get to
    sensitivities: Matrix  # value by parameter


class Simulator:
    """Not for two threads at once: every call works in the same memory."""

    def __init__(self, setup: SimulationSetup, derivatives: bool = True) -> None:
        self.setup = setup
        self._program = compile_model(setup.model, tuple(setup.columns), derivatives, _suits_lanes(setup))
        self.steps_abreast = self._program.steps_abreast
        self.simulation = self._simulation(derivatives)
        self.integration = self._integration() if setup.model.states else None
        self.python_run = PythonModelRun(setup, self.simulation) if setup.model.python else None
        self.callback = self.python_run.callback if self.python_run else self._driver()

    def predict(self, parameters: Vector) -> Prediction:
        simulation = self.simulation
        simulation.parameters[:], simulation.predictions[:] = parameters, np.nan
        status = Status(self.callback()) or None
        if status is None and not np.isfinite(simulation.predictions).all():
            status = Status.NON_FINITE
        return Prediction(status, simulation.predictions.copy(), simulation.sensitivities.T.copy())

    def set_constant(self, name: str, values: Vector) -> None:
        if name in self._program.given:
            slot = len(self.setup.columns) + self._program.given.index(name)
            self.simulation.frames[:, slot] = values[self._experiments]

    def set_deadline(self, deadline: float) -> None:
        if self.integration:
            self.integration.deadline = deadline
        if self.python_run:
            self.python_run.deadline = deadline

    def _driver(self) -> Callback:
        run = self.integration
        if run is None:
            return evaluate_algebraic.bind(self.simulation)
        run.advance_function = advance.bind(run).function
        if self.setup.model.lags:
            return bind_lagged(run, self._program)
        if self.setup.model.equilibration or FOREVER in self.simulation.times[:-1]:
            return bind_steady_states(run, self._program, self._equilibria())
        return bind_abreast(run, self._program) if self.steps_abreast else integrate.bind(run)

    def _equilibria(self) -> Indices:
        """A number for each experiment, shared by those that come to rest under the same conditions."""
        program, simulation, equilibration = self._program, self.simulation, self.setup.model.equilibration
        if equilibration is None:
            return np.zeros(len(simulation.frames), dtype=np.int64)
        conditions = simulation.frames.copy()
        conditions[:, : len(program.free)] = simulation.columns
        names = (*program.free, *program.given, *self.setup.model.covariates)
        slots = [slot for slot, name in enumerate(names) if name in equilibration.symbols]
        numbers: dict[bytes, int] = {}
        return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in conditions[:, slots]], np.int64)

    def _simulation(self, derivatives: bool) -> Simulation:
        setup, program, observed = self.setup, self._program, self.setup.observations
        model = setup.model
        covariates = [observed.table.numbers(name)[observed.row] for name in model.covariates]
        times = np.full(len(observed), FOREVER) if model.is_steady else np.minimum(observed.time, FOREVER)
        keys = np.column_stack([observed.experiment, times, *covariates])
        first_entry = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
        self._experiments, first_point = np.unique(observed.experiment[first_entry], return_index=True)
        if not model.dynamic_symbols.isdisjoint(model.covariates):
            # Each row has operating conditions of its own, and so a steady state of its own.
            self._experiments, first_point = observed.experiment[first_entry], np.arange(len(first_entry))
        frames = np.zeros((len(self._experiments), program.frame_size))
        frames[:, program.covariate_slot : program.mode_slot] = keys[first_entry[first_point], 2:]
        columns = np.zeros((len(frames), len(setup.columns)), dtype=np.int64)
        for slot, name in enumerate(program.free):
            columns[:, slot] = setup.columns[name][self._experiments]
        for slot, name in enumerate(program.given, len(setup.columns)):
            frames[:, slot] = 0.0 if name == SETTLING else setup.constants[name][self._experiments]
        rows, outputs = len(setup.typical) if derivatives else 0, len(model.outputs) + len(model.noise)
        scaled = len(observed) if model.noise else 0
        return Simulation(
            parameters=np.zeros(len(setup.typical)),
            predictions=np.zeros(len(observed)),
            sensitivities=np.zeros((rows, len(observed))),
            scales=np.ones(scaled),
            scale_sensitivities=np.zeros((rows, scaled)),
            columns=columns,
            frames=frames,
            knots=setup.inputs.segments,
            first_point=np.append(first_point, len(first_entry)),
            times=np.append(times[first_entry], FOREVER),
            covariates=np.ascontiguousarray(keys[first_entry, 2:]),
            first_entry=np.append(first_entry, len(observed)),
            response=observed.response,
            prepare_function=program.address("prepare"),
            outputs_function=program.address("outputs"),
            covariate_slot=program.covariate_slot,
            response_count=len(model.outputs),
            first_row=padded(outputs),
            derivatives=len(setup.columns) if derivatives else 0,
            width=program.output_width,
            outputs=np.zeros(padded(outputs) + outputs * program.output_width),
        )

    def _integration(self) -> Integration:
        setup, program, solver = self.setup, self._program, self.setup.solver
        states = program.state_count
        size = padded(states) + states * program.width
        return Integration(
            simulation=self.simulation,
            explicit=_explicit_workspace(program, size),
            stiff=_stiff_workspace(program, size),
            switches=_switch_workspace(program),
            initial_function=program.address("initial"),
            rates_function=program.address("rates"),
            linearised_function=program.address("linearised"),
            jacobian_entries=program.jacobian_entries,
            states=states,
            first_row=padded(states),
            width=program.width,
            derivatives=program.driving,
            method=_METHODS[solver.method],
            start=setup.start_time,
            rtol=solver.rtol,
            largest_atol=solver.atol or solver.rtol * DEFAULT_ATOL_SHARE * min(1.0, setup.magnitude),
            atol_per_state=math.inf if solver.atol else solver.rtol * DEFAULT_ATOL_SHARE,
            typical=setup.typical,
            max_steps=solver.max_steps
            + len(self.simulation.times)
            + STEPS_ALLOWED_PER_KNOT * len(setup.inputs.segments),
            max_step=solver.max_step or math.inf,
            y=aligned_zeros(size),
            atol=np.ones(size),
            slope=aligned_zeros(size),
            probe=aligned_zeros(size),
            linearised=aligned_zeros(padded(states) + padded(len(program.jacobian_entries))),
        )


def _suits_lanes(setup: SimulationSetup) -> bool:
    is_dynamic = not (setup.model.is_steady or setup.model.equilibration)
    experiments = len(np.unique(setup.observations.experiment))
    return is_dynamic and setup.solver.method != "stiff" and experiments >= FEWEST_EXPERIMENTS


def _explicit_workspace(program: CompiledModel, size: int) -> Explicit:
    return Explicit(
        function=program.address("explicit_step"),
        stages=aligned_zeros(STAGES, size),
        errors=np.zeros(4),
        y_old=aligned_zeros(size),
        interpolant=aligned_zeros(INTERPOLANT_TERMS, size),
    )


def _stiff_workspace(program: CompiledModel, size: int) -> Stiff:
    return Stiff(
        differences=aligned_zeros(HIGHEST_ORDER + 3, size),
        history=aligned_zeros(size),
        correction=aligned_zeros(size),
        update=aligned_zeros(size),
        weights=aligned_zeros(size),
        factors=new_sparse_factors(program.state_count, program.jacobian_entries),
        rescaling=np.zeros((HIGHEST_ORDER + 1, HIGHEST_ORDER + 1)),
    )


def _switch_workspace(program: CompiledModel) -> Switches:
    count = len(program.scheduled)
    return Switches(
        function=program.address("switches"),
        gradients_function=program.address("switch_gradients"),
        mode_slot=program.mode_slot,
        scheduled=program.scheduled,
        any_watched=int(not program.scheduled.all()),
        readings=np.zeros(count * READINGS),
        readings_before=np.zeros(count * READINGS),
        gradients=np.zeros(padded(count) + count * program.width),
        due=np.zeros(count, dtype=np.int64),
        slope_before=np.zeros(padded(program.state_count) + padded(len(program.jacobian_entries))),
    )
