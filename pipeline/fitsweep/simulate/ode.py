"""Integrates every experiment from its initial values through its switches to its last point."""

import math

from fitsweep.native import entry_point, inline_kernel, kernel
from fitsweep.simulate.integration import Integration, all_finite, copy, end_time
from fitsweep.simulate.outputs import call_model, enter_experiment, record
from fitsweep.simulate.stepping import probe_at, restart, take_step
from fitsweep.simulate.switching import (
    cross,
    first_watched_crossing,
    next_scheduled_stop,
    set_initial_modes,
)
from fitsweep.status import OK, Status

# Finding a watched switch costs about this many steps, so a mode that chatters ends soon.
STEPS_PER_CROSSING = 10


@entry_point("the integrators")
def integrate(run: Integration) -> int:
    for experiment in range(len(run.simulation.frames)):
        _begin(run, experiment)
        status = _integrate_experiment(run)
        run.total_steps += run.steps
        if status != OK:
            return status
    return OK


@kernel
def _begin(run: Integration, experiment: int) -> None:
    simulation = run.simulation
    enter_experiment(simulation, experiment)
    run.point, run.point_stop = simulation.first_point[experiment], simulation.first_point[experiment + 1]
    run.time, run.step_proposed, run.steps, run.is_stiff, run.met_non_finite = run.start, 0.0, 0, 0, 0
    call_model(simulation, run.initial_function, run.start, run.probe, run.y)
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
    for slot in range(simulation.derivatives):
        column = simulation.columns[simulation.experiment, slot]
        scaled = atol / max(abs(simulation.parameters[column]), run.typical[column])
        for state in range(states):
            run.atol[states + state * simulation.width + slot] = max(scaled, 1e-150)


@kernel
def _integrate_experiment(run: Integration) -> int:
    has_switches = len(run.switches.due) > 0
    if not all_finite(run.y) or (has_switches and not set_initial_modes(run)):
        return Status.NON_FINITE.value
    while True:
        while run.point < run.point_stop and run.simulation.times[run.point] <= run.time:
            record(run.simulation, run.point, run.y)
            run.point += 1
        if run.point == run.point_stop:
            return OK
        status = _advance(run, min(end_time(run), next_scheduled_stop(run) if has_switches else math.inf))
        if status != OK or run.point == run.point_stop:
            return status
        run.steps += 1
        if run.steps > run.max_steps:
            return Status.TOO_MANY_STEPS.value
        if not cross(run):
            return Status.NON_FINITE.value


@kernel
def _advance(run: Integration, stop: float) -> int:
    """Step up to `stop`, or to a watched switch before it, recording the points on the way."""
    times = run.simulation.times
    status = restart(run) if run.time < stop else OK
    while status == OK and run.time < stop:
        status = take_step(run, stop)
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
