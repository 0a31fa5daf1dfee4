"""Finds the moments at which a mode of the rates changes, and carries the sensitivities across them.

If a switch at time T changes the rates from f to g, the sensitivities jump by (f - g) dT/dp. `model.switches` says what
a mode is, and which switches are scheduled and which are watched.
"""

import math

from fitsweep.arrays import EPSILON, Vector
from fitsweep.codegen.compiled_model import ARGUMENT, LIVE, LOWER, READINGS, SLOPE, UPPER
from fitsweep.native import inline_kernel, kernel
from fitsweep.simulate.outputs import call_model
from fitsweep.simulate.stepping import probe_at
from fitsweep.simulate.tolerances import record_with_errors
from fitsweep.simulate.workspace import Integration, copy, linearise, rates

TURN_BISECTIONS = 24


@inline_kernel
def _read(integration: Integration, time: float, y: Vector) -> None:
    call_model(integration.simulation, integration.switches.function, time, y, integration.switches.readings)


@inline_kernel
def _reading(integration: Integration, switch: int, item: int) -> float:
    return integration.switches.readings[switch * READINGS + item]


@inline_kernel
def _set_mode(integration: Integration, switch: int, mode: float) -> None:
    integration.simulation.frames[integration.simulation.experiment, integration.switches.mode_slot + switch] = mode


@inline_kernel
def _is_stale(integration: Integration, switch: int) -> bool:
    simulation = integration.simulation
    mode = simulation.frames[simulation.experiment, integration.switches.mode_slot + switch]
    return _reading(integration, switch, LIVE) != mode


@inline_kernel
def _time_to_edge(readings: Vector, switch: int) -> float:
    """How long until the argument leaves its interval, if its slope holds."""
    first = switch * READINGS
    slope = readings[first + SLOPE]
    if slope == 0.0:
        return math.inf
    return (readings[first + (UPPER if slope > 0 else LOWER)] - readings[first + ARGUMENT]) / slope


@inline_kernel
def _nudge(integration: Integration, time: float) -> float:
    """A time that is negligible, but carries an argument past its edge whatever the rounding."""
    return max(8 * EPSILON * abs(time), integration.switches.least_nudge, 1e-30 * (integration.end - integration.start))


@kernel
def _update_modes(integration: Integration, time: float) -> bool:
    """Bring every mode that is not due up to date. Inner modes come first, so each pass mends one more level."""
    switches = integration.switches
    for _ in range(len(switches.due) + 1):
        _read(integration, time, integration.y)
        is_current = True
        for switch in range(len(switches.due)):
            if not switches.due[switch] and _is_stale(integration, switch):
                _set_mode(integration, switch, _reading(integration, switch, LIVE))
                is_current = False
        if is_current:
            return True
    return False


@kernel
def set_initial_modes(integration: Integration) -> bool:
    """The modes just before the start, so that a switch exactly at the start still has its derivative."""
    switches = integration.switches
    switches.least_nudge = 0.0
    for switch in range(len(switches.due)):
        switches.due[switch] = 0
        _set_mode(integration, switch, 0.0)
    just_before = integration.time - _nudge(integration, integration.time)
    return _update_modes(integration, just_before) or _update_modes(integration, integration.time)


@kernel
def next_scheduled_stop(integration: Integration) -> float:
    """Just before the next scheduled switch; `resume_time` is set to just after it."""
    switches = integration.switches
    wait = math.inf
    _read(integration, integration.time, integration.y)
    copy(switches.readings, switches.readings_before)
    for switch in range(len(switches.due)):
        if switches.scheduled[switch]:
            remaining = 0.0 if _is_stale(integration, switch) else max(_time_to_edge(switches.readings, switch), 0.0)
            wait = min(wait, remaining)
    if wait == math.inf:
        return wait
    nudge = _nudge(integration, abs(integration.time) + wait)
    switches.resume_time = integration.time + wait + nudge
    return integration.time + wait - nudge


@kernel
def first_watched_crossing(integration: Integration) -> float:
    """The first time in the last step at which a watched mode is out of date, or infinity."""
    switches = integration.switches
    high = math.inf
    if _any_stale_at(integration, integration.time):
        high = integration.time
    for switch in range(len(switches.due)):
        slope_before = switches.readings_before[switch * READINGS + SLOPE]
        turned = not switches.scheduled[switch] and slope_before * _reading(integration, switch, SLOPE) < 0
        if turned and _time_to_edge(switches.readings_before, switch) < 4 * integration.step_taken:
            high = min(high, _stale_near_turn(integration, switch, slope_before))
            _read(integration, integration.time, integration.y)
    if high == math.inf:
        copy(switches.readings, switches.readings_before)
        return high
    low = integration.time_before
    while high - low > max(4 * EPSILON * abs(high), 1e-4 * integration.rtol * integration.step_taken):
        middle = 0.5 * (low + high)
        low, high = (low, middle) if _any_stale_at(integration, middle) else (middle, high)
    return high


@kernel
def _stale_near_turn(integration: Integration, switch: int, slope_before: float) -> float:
    """An argument that turned within the step may have crossed its edge and come back."""
    low, high = integration.time_before, integration.time
    for _ in range(TURN_BISECTIONS):
        middle = 0.5 * (low + high)
        if _any_stale_at(integration, middle):
            return middle
        low, high = (middle, high) if slope_before * _reading(integration, switch, SLOPE) > 0 else (low, middle)
    return math.inf


@kernel
def _any_stale_at(integration: Integration, time: float) -> bool:
    probe_at(integration, time)
    _read(integration, time, integration.probe)
    stale = False
    for switch in range(len(integration.switches.due)):
        stale |= not integration.switches.scheduled[switch] and _is_stale(integration, switch)
    return stale


@kernel
def cross(integration: Integration) -> bool:
    """Move to `resume_time`, changing the modes one at a time, since each has its own dT/dp."""
    switches = integration.switches
    before, after = integration.time, switches.resume_time
    _read(integration, after, integration.y)
    changed = False
    gap = after - before if integration.has_far_origin else 0.0
    if gap > 0:
        rates(integration, before, integration.y, integration.slope)
    for switch in range(len(switches.due)):
        switches.due[switch] = _is_stale(integration, switch)
    for switch in range(len(switches.due)):
        if switches.due[switch]:
            switches.due[switch], changed = 0, True
            if _is_stale(integration, switch) and not _change_mode(integration, switch, before, after):
                return False
            before = after
    if gap > 0:
        _bridge(integration, after, gap)
    switches.least_nudge = 0.0 if changed else 16 * _nudge(integration, after)
    integration.time = after
    integration.needs_restart = 1
    return True


@kernel
def _bridge(integration: Integration, after: float, gap: float) -> None:
    """Far from the origin, the time left out around a switch is not negligible. `slope` holds the rates before it."""
    rates(integration, after, integration.y, integration.probe)
    for index in range(len(integration.y)):
        integration.y[index] += 0.5 * gap * integration.slope[index]
    while integration.point < integration.point_stop and integration.simulation.times[integration.point] <= after:
        record_with_errors(integration, integration.point, integration.y)
        integration.point += 1
    for index in range(len(integration.y)):
        integration.y[index] += 0.5 * gap * integration.probe[index]


@kernel
def _change_mode(integration: Integration, switch: int, before: float, after: float) -> bool:
    switches, simulation = integration.switches, integration.simulation
    states, width = integration.states, integration.width
    slope = _reading(integration, switch, SLOPE)
    call_model(simulation, switches.gradients_function, after, integration.y, switches.gradients)
    gradient = switches.gradients[len(switches.gradients) - (len(switches.due) - switch) * width :]
    moves = False
    for column in range(width):
        moves |= gradient[column] != 0.0 and slope != 0.0
    if moves:
        call_model(simulation, integration.jacobian_function, before, integration.y, switches.slope_before)
    if not _update_modes(integration, after):
        return False
    if moves:
        linearise(integration, after, integration.y)
        for state in range(states):
            jump = (integration.rates_and_jacobian[state] - switches.slope_before[state]) / slope
            for column in range(width):
                integration.y[integration.first_row + state * width + column] += jump * gradient[column]
    return True
