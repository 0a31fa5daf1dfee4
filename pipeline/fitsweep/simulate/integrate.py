"""Integrates every experiment from its initial values through its switches to its last point."""

import math

from fitsweep.arrays import Vector
from fitsweep.native import call_address, entry_point, inline_kernel, kernel
from fitsweep.simulate.outputs import call_model, enter_experiment, record
from fitsweep.simulate.stepping import probe_at, restart, take_step
from fitsweep.simulate.switching import (
    cross,
    first_watched_crossing,
    next_scheduled_stop,
    set_initial_modes,
)
from fitsweep.simulate.workspace import Integration, all_finite, copy
from fitsweep.status import OK, Status

# Finding a watched switch costs about this many steps, so a mode that chatters ends soon.
STEPS_PER_CROSSING = 10


@entry_point()
def integrate(run: Integration) -> int:
    for experiment in range(len(run.simulation.frames)):
        start_experiment(run, experiment, run.initial_function, run.probe)
        status = advance_to(run, run.simulation.times[run.point_stop - 1])
        if status != OK:
            return status
    return OK


@kernel
def start_experiment(run: Integration, experiment: int, function: int, y: Vector) -> None:
    """At the start, with the states that one of the model's functions makes of `y`."""
    simulation = run.simulation
    enter_experiment(simulation, experiment)
    run.point, run.point_stop = simulation.first_point[experiment], simulation.first_point[experiment + 1]
    run.time, run.step_proposed, run.steps, run.is_stiff, run.met_non_finite = run.start, 0.0, 0, 0, 0
    run.needs_restart = 1
    call_model(simulation, function, run.start, y, run.y)
    _set_absolute_tolerances(run)


@inline_kernel
def _set_absolute_tolerances(run: Integration) -> None:
    """A sensitivity's is the states' over the size of its parameter, so that the parameter's unit does not matter."""
    simulation, states, largest = run.simulation, run.states, 0.0
    for state in range(states):
        largest = max(largest, abs(run.y[state]))
    atol = min(run.largest_atol, run.atol_per_state * largest) if largest > 0 else run.largest_atol
    for state in range(states):
        run.atol[state] = atol
    for slot in range(run.derivatives):
        column = simulation.columns[simulation.experiment, slot]
        scaled = atol / max(abs(simulation.parameters[column]), run.typical[column])
        for state in range(states):
            run.atol[run.first_row + state * run.width + slot] = max(scaled, 1e-150)


@inline_kernel
def advance_to(run: Integration, end: float) -> int:
    """By address, so that the steppers are compiled once for all who drive them."""
    run.end, steps_before = end, run.steps
    status = call_address(run.advance_function, (run,))
    run.total_steps += run.steps - steps_before
    return status


@entry_point("the integrators")
def advance(run: Integration) -> int:
    """Go on to `end`, recording the points on the way."""
    has_switches = len(run.switches.due) > 0
    if run.steps == 0 and (not all_finite(run.y) or (has_switches and not set_initial_modes(run))):
        return Status.NON_FINITE.value
    while True:
        while run.point < run.point_stop and run.simulation.times[run.point] <= run.time:
            record(run.simulation, run.point, run.y)
            run.point += 1
        if run.time >= run.end:
            return OK
        status = _step_to(run, min(run.end, next_scheduled_stop(run) if has_switches else math.inf))
        if status != OK or run.time >= run.end:
            return status
        run.steps += 1
        if run.steps > run.max_steps:
            return Status.TOO_MANY_STEPS.value
        if not cross(run):
            return Status.NON_FINITE.value


@kernel
def _step_to(run: Integration, stop: float) -> int:
    """Step up to `stop`, or to a watched switch before it, recording the points on the way."""
    times = run.simulation.times
    run.stop = stop
    status = restart(run) if run.needs_restart and run.time < stop and not run.step_function else OK
    while status == OK and run.time < stop:
        status = call_address(run.step_function, (run.step_context,)) if run.step_function else take_step(run, stop)
        if status != OK:
            break
        crossing = first_watched_crossing(run) if run.switches.any_watched else math.inf
        while run.point < run.point_stop and times[run.point] <= min(run.time, crossing):
            probe_at(run, times[run.point])
            record(run.simulation, run.point, run.probe)
            run.point += 1
        if crossing < math.inf:
            probe_at(run, crossing)
            copy(run.probe, run.y)
            run.time = run.switches.resume_time = crossing
            run.steps += STEPS_PER_CROSSING
            break
    return status
