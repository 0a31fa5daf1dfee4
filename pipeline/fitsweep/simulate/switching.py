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
from fitsweep.simulate.workspace import Integration, copy

TURN_BISECTIONS = 24


@inline_kernel
def _read(run: Integration, time: float, y: Vector) -> None:
    call_model(run.simulation, run.switches.function, time, y, run.switches.readings)


@inline_kernel
def _reading(run: Integration, switch: int, item: int) -> float:
    return run.switches.readings[switch * READINGS + item]


@inline_kernel
def _set_mode(run: Integration, switch: int, mode: float) -> None:
    run.simulation.frames[run.simulation.experiment, run.switches.mode_slot + switch] = mode


@inline_kernel
def _is_stale(run: Integration, switch: int) -> bool:
    return (
        _reading(run, switch, LIVE) != run.simulation.frames[run.simulation.experiment, run.switches.mode_slot + switch]
    )


@inline_kernel
def _time_to_edge(readings: Vector, switch: int) -> float:
    """How long until the argument leaves its interval, if its slope holds."""
    first = switch * READINGS
    slope = readings[first + SLOPE]
    if slope == 0.0:
        return math.inf
    return (readings[first + (UPPER if slope > 0 else LOWER)] - readings[first + ARGUMENT]) / slope


@inline_kernel
def _nudge(run: Integration, time: float) -> float:
    """A time that is negligible, but carries an argument past its edge whatever the rounding."""
    return max(8 * EPSILON * abs(time), run.switches.least_nudge, 1e-30 * (run.end - run.start))


@kernel
def _settle(run: Integration, time: float) -> bool:
    """Bring every mode that is not due up to date. Inner modes come first, so each pass settles one more level."""
    work = run.switches
    for _ in range(len(work.due) + 1):
        _read(run, time, run.y)
        settled = True
        for switch in range(len(work.due)):
            if not work.due[switch] and _is_stale(run, switch):
                _set_mode(run, switch, _reading(run, switch, LIVE))
                settled = False
        if settled:
            return True
    return False


@kernel
def set_initial_modes(run: Integration) -> bool:
    """The modes just before the start, so that a switch exactly at the start still has its derivative."""
    work = run.switches
    work.least_nudge = 0.0
    for switch in range(len(work.due)):
        work.due[switch] = 0
        _set_mode(run, switch, 0.0)
    return _settle(run, run.time - _nudge(run, run.time)) or _settle(run, run.time)


@kernel
def next_scheduled_stop(run: Integration) -> float:
    """Just before the next scheduled switch; `resume_time` is set to just after it."""
    work, wait = run.switches, math.inf
    _read(run, run.time, run.y)
    copy(work.readings, work.readings_before)
    for switch in range(len(work.due)):
        if work.scheduled[switch]:
            wait = min(wait, 0.0 if _is_stale(run, switch) else max(_time_to_edge(work.readings, switch), 0.0))
    if wait == math.inf:
        return wait
    nudge = _nudge(run, abs(run.time) + wait)
    work.resume_time = run.time + wait + nudge
    return run.time + wait - nudge


@kernel
def first_watched_crossing(run: Integration) -> float:
    """The first time in the last step at which a watched mode is out of date, or infinity."""
    work, high = run.switches, math.inf
    if _any_stale_at(run, run.time):
        high = run.time
    for switch in range(len(work.due)):
        slope_before = work.readings_before[switch * READINGS + SLOPE]
        turned = not work.scheduled[switch] and slope_before * _reading(run, switch, SLOPE) < 0
        if turned and _time_to_edge(work.readings_before, switch) < 4 * run.step_taken:
            high = min(high, _stale_near_turn(run, switch, slope_before))
            _read(run, run.time, run.y)
    if high == math.inf:
        copy(work.readings, work.readings_before)
        return high
    low = run.time_before
    while high - low > max(4 * EPSILON * abs(high), 1e-4 * run.rtol * run.step_taken):
        middle = 0.5 * (low + high)
        low, high = (low, middle) if _any_stale_at(run, middle) else (middle, high)
    return high


@kernel
def _stale_near_turn(run: Integration, switch: int, slope_before: float) -> float:
    """An argument that turned within the step may have crossed its edge and come back."""
    low, high = run.time_before, run.time
    for _ in range(TURN_BISECTIONS):
        middle = 0.5 * (low + high)
        if _any_stale_at(run, middle):
            return middle
        low, high = (middle, high) if slope_before * _reading(run, switch, SLOPE) > 0 else (low, middle)
    return math.inf


@kernel
def _any_stale_at(run: Integration, time: float) -> bool:
    probe_at(run, time)
    _read(run, time, run.probe)
    stale = False
    for switch in range(len(run.switches.due)):
        stale |= not run.switches.scheduled[switch] and _is_stale(run, switch)
    return stale


@kernel
def cross(run: Integration) -> bool:
    """Move to `resume_time`, changing the modes one at a time, since each has its own dT/dp."""
    work, before, after = run.switches, run.time, run.switches.resume_time
    _read(run, after, run.y)
    changed = False
    for switch in range(len(work.due)):
        work.due[switch] = _is_stale(run, switch)
    for switch in range(len(work.due)):
        if work.due[switch]:
            work.due[switch], changed = 0, True
            if _is_stale(run, switch) and not _change_mode(run, switch, before, after):
                return False
            before = after
    work.least_nudge = 0.0 if changed else 16 * _nudge(run, after)
    run.time, run.needs_restart = after, 1
    return True


@kernel
def _change_mode(run: Integration, switch: int, before: float, after: float) -> bool:
    work, simulation, states = run.switches, run.simulation, run.states
    width, slope = run.width, _reading(run, switch, SLOPE)
    call_model(simulation, work.gradients_function, after, run.y, work.gradients)
    gradient = work.gradients[len(work.gradients) - (len(work.due) - switch) * width :]
    moves = False
    for column in range(width):
        moves |= gradient[column] != 0.0 and slope != 0.0
    if moves:
        call_model(simulation, run.linearised_function, before, run.y, work.slope_before)
    if not _settle(run, after):
        return False
    if moves:
        call_model(simulation, run.linearised_function, after, run.y, run.linearised)
        for state in range(states):
            jump = (run.linearised[state] - work.slope_before[state]) / slope
            for column in range(width):
                run.y[run.first_row + state * width + column] += jump * gradient[column]
    return True
