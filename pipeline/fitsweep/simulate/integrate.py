"""The loop over experiments: each goes from its initial values through its switches to its last point.

Whatever only some models need, such as lags and steady states, is a `Part` that the loop calls through its hooks.
"""

import math

from fitsweep.arrays import Vector
from fitsweep.native import call_address, entry_point, inline_kernel, kernel
from fitsweep.simulate.outputs import call_model, enter_experiment
from fitsweep.simulate.parts import call_hooks
from fitsweep.simulate.stepping import probe_at, restart, take_step
from fitsweep.simulate.switching import (
    cross,
    first_watched_crossing,
    next_scheduled_stop,
    set_initial_modes,
)
from fitsweep.simulate.tolerances import begin_tolerances, record_with_errors
from fitsweep.simulate.workspace import FOREVER, Integration, all_finite, copy
from fitsweep.status import OK, Status

# Finding a watched switch costs about this many steps, so a mode that chatters ends soon.
STEPS_PER_CROSSING = 10


@entry_point()
def integrate(integration: Integration) -> int:
    for experiment in range(len(integration.simulation.frames)):
        start_experiment(integration, experiment)
        status = call_hooks(integration.hooks.at_start)
        if status == OK:
            status = _advance_through_finite_times(integration)
        if status == OK:
            status = call_hooks(integration.hooks.at_end)
        if status != OK:
            return status
    return OK


@inline_kernel
def _advance_through_finite_times(integration: Integration) -> int:
    """Points at steady state come last, and are left to the part that finds it."""
    times = integration.simulation.times
    for point in range(integration.point_stop - 1, integration.point - 1, -1):
        if times[point] != FOREVER:
            return advance_to(integration, times[point])
    return OK


@inline_kernel
def start_experiment(integration: Integration, experiment: int) -> None:
    enter_experiment(integration.simulation, experiment)
    start_from(integration, integration.initial_function, integration.probe)


@kernel
def start_from(integration: Integration, function: int, y: Vector) -> None:
    """Go to the start of the experiment, with the states that one of the model's functions makes of `y`."""
    simulation = integration.simulation
    integration.point = simulation.first_point[simulation.experiment]
    integration.point_stop = simulation.first_point[simulation.experiment + 1]
    integration.time = integration.start = simulation.starts[simulation.experiment]
    integration.step_proposed = 0.0
    integration.steps = integration.is_stiff = integration.met_non_finite = 0
    integration.needs_restart = 1
    call_model(simulation, function, integration.start, y, integration.y)
    begin_tolerances(integration)


@inline_kernel
def advance_to(integration: Integration, end: float) -> int:
    """By address, so that the steppers are compiled once for all who drive them."""
    integration.end = end
    steps_before = integration.steps
    status = call_address(integration.advance_function, (integration,))
    integration.total_steps += integration.steps - steps_before
    return status


@entry_point("the integrators")
def advance(integration: Integration) -> int:
    """Go on to `end`, recording the points on the way."""
    has_switches = len(integration.switches.due) > 0
    if integration.steps == 0:
        if not all_finite(integration.y):
            return Status.NON_FINITE.value
        if has_switches and not set_initial_modes(integration):
            return Status.NON_FINITE.value
    times = integration.simulation.times
    while True:
        while integration.point < integration.point_stop and times[integration.point] <= integration.time:
            record_with_errors(integration, integration.point, integration.y)
            integration.point += 1
        if integration.time >= integration.end:
            return OK
        next_switch = next_scheduled_stop(integration) if has_switches else math.inf
        status = _step_to(integration, min(integration.end, next_switch))
        if status != OK or integration.time >= integration.end:
            return status
        integration.steps += 1
        if integration.steps > integration.max_steps:
            return Status.TOO_MANY_STEPS.value
        if not cross(integration):
            return Status.NON_FINITE.value
        status = call_hooks(integration.hooks.after_switch)
        if status != OK:
            return status


@kernel
def _step_to(integration: Integration, stop: float) -> int:
    """Step up to `stop`, or to a watched switch before it, recording the points on the way."""
    times, hooks = integration.simulation.times, integration.hooks
    integration.stop = stop
    status = OK
    if integration.needs_restart and integration.time < stop and not hooks.step_function:
        status = restart(integration)
    while status == OK and integration.time < stop:
        if hooks.step_function:
            status = call_address(hooks.step_function, (hooks.step_context,))
        else:
            status = take_step(integration, stop)
        if status != OK:
            break
        crossing = first_watched_crossing(integration) if integration.switches.any_watched else math.inf
        reached = min(integration.time, crossing)
        while integration.point < integration.point_stop and times[integration.point] <= reached:
            probe_at(integration, times[integration.point])
            record_with_errors(integration, integration.point, integration.probe)
            integration.point += 1
        if crossing < math.inf:
            probe_at(integration, crossing)
            copy(integration.probe, integration.y)
            integration.time = integration.switches.resume_time = crossing
            integration.steps += STEPS_PER_CROSSING
            break
    return status
