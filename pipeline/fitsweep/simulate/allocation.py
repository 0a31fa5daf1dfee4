"""Lays out the memory in which a compiled model is simulated."""

import math

import numpy as np

from fitsweep.arrays import Indices, Vector
from fitsweep.codegen.compiled_model import READINGS, CompiledModel
from fitsweep.data.points import Points
from fitsweep.model.growth import takes_logarithms
from fitsweep.model.symbolic import SETTLING, START
from fitsweep.native import PACK, aligned_zeros, padded
from fitsweep.simulate.dop853 import INTERPOLANT_TERMS, STAGES
from fitsweep.simulate.ndf import HIGHEST_ORDER
from fitsweep.simulate.outputs import Simulation
from fitsweep.simulate.parts import NO_HOOKS
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.sparse_lu import new_sparse_factors
from fitsweep.simulate.tolerances import COMMON_ATOL_SHARE
from fitsweep.simulate.workspace import (
    AUTO,
    EXPLICIT,
    FOREVER,
    LEAST_ATOL,
    STIFF,
    Explicit,
    Integration,
    Sizes,
    Stiff,
    Switches,
)

# A state keeps the full relative tolerance down to a share of its peak: the usual one, or the least where it may
# matter at any size.
USUAL_SHARE, LEAST_SHARE = 1e-2, 1e-20
# An origin is far if it is this many lengths of an experiment away.
FAR_ORIGIN = 1e3
STEPS_ALLOWED_PER_KNOT = 40

_METHODS = {"auto": AUTO, "explicit": EXPLICIT, "stiff": STIFF}


def new_simulation(
    setup: SimulationSetup[Points], compiled: CompiledModel, derivatives: bool
) -> tuple[Simulation, Indices]:
    """The simulation of the setup's points, and for each of its frames the experiment in the setup."""
    model, observed = setup.model, setup.observations
    covariates = [observed.table.numbers(name)[observed.row] for name in model.covariates]
    times = np.full(len(observed), FOREVER) if model.is_steady else np.minimum(observed.time, FOREVER)
    keys = np.column_stack([observed.experiment, times, *covariates])
    first_entry = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
    if model.dynamic_symbols.isdisjoint(model.covariates):
        experiments, first_point = np.unique(observed.experiment[first_entry], return_index=True)
    else:
        # Each row has operating conditions of its own, and so a steady state of its own.
        experiments, first_point = observed.experiment[first_entry], np.arange(len(first_entry))

    frames = np.zeros((len(experiments), compiled.frame_size))
    frames[:, compiled.covariate_slot : compiled.mode_slot] = keys[first_entry[first_point], 2:]
    columns = np.zeros((len(frames), len(setup.columns)), dtype=np.int64)
    for slot, name in enumerate(compiled.free):
        columns[:, slot] = setup.columns[name][experiments]
    starts = setup.starts_of(experiments)
    made_up = {START: starts, SETTLING: np.zeros(len(frames))}
    for slot, name in enumerate(compiled.given, len(setup.columns)):
        frames[:, slot] = made_up[name] if name in made_up else setup.constants[name][experiments]

    rows = len(setup.typical) if derivatives else 0
    outputs = len(model.outputs) + len(model.noise)
    scaled = len(observed) if model.noise else 0
    simulation = Simulation(
        parameters=np.zeros(len(setup.typical)),
        predictions=np.zeros(len(observed)),
        sensitivities=np.zeros((rows, len(observed))),
        errors=np.zeros(len(observed) if _estimates_errors(setup) else 0),
        scales=np.ones(scaled),
        scale_sensitivities=np.zeros((rows, scaled)),
        columns=columns,
        frames=frames,
        starts=starts,
        knots=setup.inputs.segments,
        first_point=np.append(first_point, len(first_entry)),
        times=np.append(times[first_entry], FOREVER),
        covariates=np.ascontiguousarray(keys[first_entry, 2:]),
        first_entry=np.append(first_entry, len(observed)),
        response=observed.response,
        prepare_function=compiled.address("prepare"),
        outputs_function=compiled.address("outputs"),
        covariate_slot=compiled.covariate_slot,
        response_count=len(model.outputs),
        first_row=padded(outputs),
        derivatives=len(setup.columns) if derivatives else 0,
        width=compiled.output_width,
        outputs=np.zeros(padded(outputs) + outputs * compiled.output_width),
    )
    return simulation, experiments


def new_integration(setup: SimulationSetup[Points], compiled: CompiledModel, simulation: Simulation) -> Integration:
    """With no part plugged in yet."""
    solver, states = setup.solver, compiled.state_count
    size = padded(states) + states * compiled.width
    rates_and_jacobian = aligned_zeros(padded(states) + padded(len(compiled.jacobian_entries)))
    return Integration(
        simulation=simulation,
        explicit=_explicit_workspace(compiled, size),
        stiff=_stiff_workspace(compiled, size),
        switches=_switch_workspace(compiled),
        sizes=_sizes(setup, compiled),
        hooks=NO_HOOKS,
        initial_function=compiled.address("initial"),
        rates_function=compiled.address("rates"),
        jacobian_function=compiled.address("jacobian"),
        jacobian_entries=compiled.jacobian_entries,
        states=states,
        first_row=padded(states),
        width=compiled.width,
        derivatives=compiled.dynamic_count,
        method=_METHODS[solver.method],
        rtol=solver.rtol,
        has_far_origin=int(_has_far_origin(simulation)),
        max_steps=solver.max_steps + len(simulation.times) + STEPS_ALLOWED_PER_KNOT * len(setup.inputs.segments),
        max_step=solver.max_step or math.inf,
        y=aligned_zeros(size),
        atol=np.ones(size + padded(states)),
        slope=aligned_zeros(size),
        probe=aligned_zeros(size),
        rates_and_jacobian=rates_and_jacobian,
        jacobian=rates_and_jacobian[padded(states) :],
    )


def _has_far_origin(simulation: Simulation) -> bool:
    spans = simulation.times[:-1] - np.repeat(simulation.starts, np.diff(simulation.first_point))
    longest = spans[simulation.times[:-1] < FOREVER].max(initial=0.0)
    return bool(0 < FAR_ORIGIN * longest < np.abs(simulation.starts).max())


def _given_atols(setup: SimulationSetup[Points], count: int) -> Vector:
    """Zero where there is none. States beyond the model's own have no name, and a linearised copy has a prefix."""
    names = [name.rpartition(":")[2] for name in setup.model.states] + [""] * (count - len(setup.model.states))
    return np.array([setup.solver.atol_of(name) or 0.0 for name in names])


def _estimates_errors(setup: SimulationSetup[Points]) -> bool:
    model = setup.model
    return setup.solver.scaling == "states" and bool(model.python or not _given_atols(setup, len(model.states)).all())


def _sizes(setup: SimulationSetup[Points], compiled: CompiledModel) -> Sizes:
    solver, states = setup.solver, compiled.state_count
    given = _given_atols(setup, states)
    is_followed = (given == 0) & _estimates_errors(setup)
    share = (
        LEAST_SHARE if takes_logarithms(setup.model) else min(USUAL_SHARE, max(10 * (setup.depth or 1.0), LEAST_SHARE))
    )
    lower, upper = setup.bounds
    widths = np.where(upper > lower, upper - lower, math.inf)
    nominal = np.where(np.isfinite(widths) & (setup.typical > LEAST_ATOL), 0.1 * widths, setup.typical)
    return Sizes(
        given=given,
        is_followed=is_followed.astype(np.int64),
        any_followed=int(is_followed.any()),
        shares=np.where(compiled.may_regrow, LEAST_SHARE, share),
        expected_share=share,
        first_pacing_state=len(setup.model.states),
        largest_atol=solver.rtol * COMMON_ATOL_SHARE * min(1.0, setup.magnitude),
        atol_per_state=solver.rtol * COMMON_ATOL_SHARE,
        typical=setup.typical,
        nominal=nominal,
        widths=widths,
        slopes_function=compiled.address("output_slopes") if compiled.has_varying_slopes else 0,
        slopes=compiled.constant_slopes.copy(),
        first_slope=compiled.first_slope,
        slope_states=compiled.slope_states,
        lowest=np.zeros((PACK, states)),
        highest=np.zeros((PACK, states)),
        expected=np.zeros((PACK, states)),
        allowance=np.zeros((PACK, states)),
        atol=np.zeros((PACK, states)),
        variation=np.zeros((PACK, states)),
        per_parameter=np.zeros((PACK, compiled.dynamic_count)),
        steps=np.zeros(PACK, np.int64),
        has_looked=np.zeros(PACK, np.int64),
        looked_at=np.zeros(PACK),
        horizon=np.zeros(PACK),
        ahead=aligned_zeros(padded(states)),
        modes=np.zeros(len(compiled.scheduled)),
        scratch=aligned_zeros(padded(states)),
    )


def _explicit_workspace(compiled: CompiledModel, size: int) -> Explicit:
    return Explicit(
        function=compiled.address("explicit_step"),
        stages=aligned_zeros(STAGES, size),
        errors=np.zeros(4),
        y_old=aligned_zeros(size),
        interpolant=aligned_zeros(INTERPOLANT_TERMS, size),
    )


def _stiff_workspace(compiled: CompiledModel, size: int) -> Stiff:
    return Stiff(
        differences=aligned_zeros(HIGHEST_ORDER + 3, size),
        history=aligned_zeros(size),
        correction=aligned_zeros(size),
        update=aligned_zeros(size),
        weights=aligned_zeros(size),
        factors=new_sparse_factors(compiled.state_count, compiled.jacobian_entries),
        rescaling=np.zeros((HIGHEST_ORDER + 1, HIGHEST_ORDER + 1)),
    )


def _switch_workspace(compiled: CompiledModel) -> Switches:
    count = len(compiled.scheduled)
    return Switches(
        function=compiled.address("switches"),
        gradients_function=compiled.address("switch_gradients"),
        mode_slot=compiled.mode_slot,
        scheduled=compiled.scheduled,
        any_watched=int(not compiled.scheduled.all()),
        readings=np.zeros(count * READINGS),
        readings_before=np.zeros(count * READINGS),
        gradients=np.zeros(padded(count) + count * compiled.width),
        due=np.zeros(count, dtype=np.int64),
        slope_before=np.zeros(padded(compiled.state_count) + padded(len(compiled.jacobian_entries))),
    )
