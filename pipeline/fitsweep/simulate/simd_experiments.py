"""Steps several experiments at once, one in each lane of a pack, and each with its own step size.

A small model's stages wait on one another, so four steps cost about as much as two. Lanes take only plain explicit
steps from point to point. An experiment that needs more is handed to the ordinary integrator, which finishes it.
"""

import functools

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.codegen.compiled_model import CompiledModel
from fitsweep.codegen.dop853_tableau import LAST_STAGE
from fitsweep.data.points import Points
from fitsweep.model.graph import walk
from fitsweep.model.switches import freeze_switches
from fitsweep.model.symbolic import SymbolicModel
from fitsweep.native import (
    PACK,
    Callback,
    Struct,
    aligned_zeros,
    call_address,
    entry_point,
    inline_kernel,
    kernel,
    seconds_now,
)
from fitsweep.simulate.dop853 import ACCEPTED, NOT_FINITE, control_step, equal_step, passes_points, squared_error
from fitsweep.simulate.integrate import advance_to, start_experiment
from fitsweep.simulate.simulation_setup import SimulationSetup
from fitsweep.simulate.stepping import is_check_due, restart, wants_stiff_method
from fitsweep.simulate.tolerances import follow_sizes, is_update_due, reconsider_tolerances, record_with_errors
from fitsweep.simulate.workspace import STEPS_BETWEEN_CLOCKS, Integration, copy_packs, is_too_short, step_by_clock
from fitsweep.status import OK

FEWEST_EXPERIMENTS = 3
# With more states and sensitivities than this, one experiment already keeps the vector units busy.
LARGEST_SYSTEM = 40
# Stepping to every point stops paying where one step could pass this many.
POINTS_WORTH_LEAVING = 8
IDLE = -1


class Lanes(Struct):
    """Its arrays hold a pack for each number of the ordinary integrator's. `places` says which of `y` those are."""

    integration: Integration
    function: int
    places: Indices
    frame: Vector
    y: Vector
    y_new: Vector
    atol: Vector
    stages: Matrix
    errors: Vector

    experiment: Indices
    point: Indices
    steps: Indices
    verdict: Indices  # on the last step
    met_non_finite: Indices
    time: Vector
    step: Vector
    arrival: Vector
    proposed: Vector
    begun: int = 0
    wanted: int = 0  # after a failure, only the experiments before it, as if they had gone one by one
    status: int = 0


def suits_lanes(setup: SimulationSetup[Points], derivatives: bool) -> bool:
    """Whether a simulation that needs no part can be stepped in lanes, and gains by it."""
    model = setup.model
    sensitivities = len(model.dynamic_symbols.intersection(setup.columns)) if derivatives else 0
    return (
        0 < len(model.states) * (1 + sensitivities) <= LARGEST_SYSTEM
        and setup.solver.method != "stiff"
        and len(np.unique(setup.observations.experiment)) >= FEWEST_EXPERIMENTS
        and _has_plain_rates(model)
    )


@functools.lru_cache(maxsize=32)
def _has_plain_rates(model: SymbolicModel) -> bool:
    """Lanes can neither stop at a switch, nor look up a tabulated input."""
    reads_tables = any(node.op in ("knot", "segment") for node in walk(model.rates))
    return not reads_tables and not freeze_switches(model).switches


def bind_lanes(integration: Integration, compiled: CompiledModel) -> Callback:
    """What stands in for `integrate`, where the simulation `suits_lanes`."""
    states = np.arange(integration.states)
    sensitivities = integration.first_row + integration.width * states[:, None] + np.arange(integration.derivatives)
    places = np.append(states, sensitivities)
    size = len(places) * PACK
    lanes = Lanes(
        integration=integration,
        function=compiled.address("explicit_step_in_lanes"),
        places=places,
        frame=aligned_zeros(compiled.frame_size * PACK),
        y=aligned_zeros(size),
        y_new=aligned_zeros(size),
        atol=aligned_zeros(size + integration.states * PACK),
        stages=aligned_zeros(LAST_STAGE + 1, size),
        errors=aligned_zeros(4 * PACK),
        experiment=np.zeros(PACK, np.int64),
        point=np.zeros(PACK, np.int64),
        steps=np.zeros(PACK, np.int64),
        verdict=np.zeros(PACK, np.int64),
        met_non_finite=np.zeros(PACK, np.int64),
        time=aligned_zeros(PACK),
        step=aligned_zeros(PACK),
        arrival=aligned_zeros(PACK),
        proposed=aligned_zeros(PACK),
    )
    return _integrate_in_lanes.bind(lanes)


@entry_point("the stepper for several experiments at once")
def _integrate_in_lanes(lanes: Lanes) -> int:
    integration = lanes.integration
    lanes.begun, lanes.wanted = 0, len(integration.simulation.frames)
    lanes.status = OK
    for lane in range(PACK):
        lanes.experiment[lane] = IDLE
    while True:
        is_busy = False
        for lane in range(PACK):
            _plan_step(lanes, lane)
            is_busy |= lanes.experiment[lane] != IDLE
        if not is_busy:
            return lanes.status
        arrays = (lanes.y, lanes.frame, integration.simulation.knots, lanes.stages, lanes.y_new, lanes.atol)
        call_address(lanes.function, (integration.rtol, lanes.time, lanes.step, *arrays, lanes.errors))
        for lane in range(PACK):
            if lanes.experiment[lane] != IDLE:
                _finish_step(lanes, lane)
        copy_packs(lanes.y_new, lanes.y)
        copy_packs(lanes.stages[LAST_STAGE], lanes.stages[0])


@inline_kernel
def _plan_step(lanes: Lanes, lane: int) -> None:
    """Record the points that the lane has reached, and give it a step: of the next experiment, if its last is over."""
    integration, simulation = lanes.integration, lanes.integration.simulation
    times = simulation.times
    lanes.step[lane] = 0.0
    integration.sizes.lane = lane
    while True:
        if lanes.experiment[lane] == IDLE:
            if lanes.begun >= lanes.wanted:
                return
            _note_outcome(lanes, lane, _begin_experiment(lanes, lane))
            continue
        time = lanes.time[lane]
        point_stop = simulation.first_point[lanes.experiment[lane] + 1]
        if times[lanes.point[lane]] <= time:
            _record_points(lanes, lane, point_stop)
        if lanes.point[lane] == point_stop or lanes.experiment[lane] >= lanes.wanted:
            lanes.experiment[lane] = IDLE
        elif _needs_more(lanes, lane, point_stop):
            _hand_over(lanes, lane)
            lanes.experiment[lane] = IDLE
            _note_outcome(lanes, lane, advance_to(integration, integration.end))
        else:
            longest = min(lanes.proposed[lane], integration.max_step)
            step, lanes.arrival[lane] = equal_step(time, times[lanes.point[lane]], longest)
            lanes.step[lane] = step_by_clock(integration, step, time, lanes.arrival[lane])
            return


@inline_kernel
def _note_outcome(lanes: Lanes, lane: int, status: int) -> None:
    if status != OK:
        lanes.experiment[lane] = IDLE
        lanes.wanted = lanes.integration.simulation.experiment
        lanes.status = status


@kernel
def _begin_experiment(lanes: Lanes, lane: int) -> int:
    integration, experiment = lanes.integration, lanes.begun
    lanes.begun += 1
    start_experiment(integration, experiment)
    status = advance_to(integration, integration.time)
    if status != OK or integration.point == integration.point_stop:
        return status
    integration.end = integration.simulation.times[integration.point_stop - 1]
    status = restart(integration)
    integration.sizes.steps[lane] = 1
    for row, place in enumerate(lanes.places):
        index = row * PACK + lane
        lanes.y[index] = integration.y[place]
        lanes.stages[0, index] = integration.slope[place]
    _take_tolerances(lanes, lane)
    for slot, value in enumerate(integration.simulation.frames[experiment]):
        lanes.frame[slot * PACK + lane] = value
    lanes.experiment[lane] = experiment
    lanes.point[lane] = integration.point
    lanes.time[lane] = integration.time
    lanes.proposed[lane] = integration.step_proposed
    lanes.steps[lane] = lanes.met_non_finite[lane] = 0
    lanes.verdict[lane] = ACCEPTED
    return status


@kernel
def _take_tolerances(lanes: Lanes, lane: int) -> None:
    """From the ordinary integrator, which works them out."""
    integration = lanes.integration
    for row, place in enumerate(lanes.places):
        lanes.atol[row * PACK + lane] = integration.atol[place]
    for state in range(integration.states):
        lanes.atol[len(lanes.y) + state * PACK + lane] = integration.atol[len(integration.y) + state]


@inline_kernel
def _record_points(lanes: Lanes, lane: int, point_stop: int) -> None:
    simulation, y = lanes.integration.simulation, lanes.integration.y
    simulation.experiment = lanes.experiment[lane]
    for row, place in enumerate(lanes.places):
        y[place] = lanes.y[row * PACK + lane]
    while lanes.point[lane] < point_stop and simulation.times[lanes.point[lane]] <= lanes.time[lane]:
        record_with_errors(lanes.integration, lanes.point[lane], y)
        lanes.point[lane] += 1


@inline_kernel
def _needs_more(lanes: Lanes, lane: int, point_stop: int) -> bool:
    """Interpolation, the stiff method, or a diagnosis of failure."""
    integration, times = lanes.integration, lanes.integration.simulation.times
    time, step, steps = lanes.time[lane], lanes.proposed[lane], lanes.steps[lane]
    span = times[point_stop - 1] - integration.simulation.starts[lanes.experiment[lane]]
    if steps >= integration.max_steps or is_too_short(step, time, span):
        return True
    arrival = time + min(step, integration.max_step)
    if passes_points(times, lanes.point[lane] + POINTS_WORTH_LEAVING, point_stop, arrival):
        return True
    if (steps + 1) % STEPS_BETWEEN_CLOCKS == 0 and seconds_now() > integration.deadline:
        return True
    if is_check_due(integration, steps):
        _hand_over(lanes, lane)
        return wants_stiff_method(integration, integration.end)
    return False


@kernel
def _hand_over(lanes: Lanes, lane: int) -> None:
    """Put the lane's experiment, as far as it has got, into the ordinary integrator."""
    integration, simulation = lanes.integration, lanes.integration.simulation
    simulation.experiment = experiment = lanes.experiment[lane]
    for row, place in enumerate(lanes.places):
        integration.y[place], integration.atol[place] = lanes.y[row * PACK + lane], lanes.atol[row * PACK + lane]
    for state in range(integration.states):
        integration.atol[len(integration.y) + state] = integration.sizes.variation[lane, state]
    integration.point, integration.point_stop = lanes.point[lane], simulation.first_point[experiment + 1]
    integration.time, integration.end = lanes.time[lane], simulation.times[integration.point_stop - 1]
    integration.start = simulation.starts[experiment]
    integration.steps, integration.step_proposed = lanes.steps[lane], lanes.proposed[lane]
    integration.met_non_finite = lanes.met_non_finite[lane]
    integration.needs_restart = 1
    integration.is_stiff = 0


@kernel
def _update_tolerances(lanes: Lanes, lane: int, was_rejected: bool) -> None:
    integration = lanes.integration
    _hand_over(lanes, lane)
    for row, place in enumerate(lanes.places):
        integration.probe[place] = lanes.y_new[row * PACK + lane]
    if was_rejected:
        reconsider_tolerances(integration, integration.y, integration.probe)
    else:
        follow_sizes(integration, integration.probe)
    _take_tolerances(lanes, lane)


@inline_kernel
def _finish_step(lanes: Lanes, lane: int) -> None:
    integration = lanes.integration
    error = squared_error(integration, lanes.errors, lane, PACK)
    verdict, lanes.proposed[lane] = control_step(error, lanes.step[lane], lanes.proposed[lane], lanes.verdict[lane])
    lanes.verdict[lane] = verdict
    lanes.steps[lane] += 1
    integration.total_steps += 1
    integration.sizes.lane = lane
    if verdict == ACCEPTED:
        lanes.time[lane] = lanes.arrival[lane]
        integration.is_stiff = 0
        if is_update_due(integration):
            _update_tolerances(lanes, lane, False)
    else:
        lanes.met_non_finite[lane] = verdict == NOT_FINITE
        if integration.sizes.any_followed:
            _update_tolerances(lanes, lane, True)
        for index in range(lane, len(lanes.y), PACK):
            lanes.y_new[index], lanes.stages[LAST_STAGE, index] = lanes.y[index], lanes.stages[0, index]
