"""One face for the two steppers, and the change from the explicit to the stiff one."""

import math

from fitsweep.native import inline_kernel, kernel
from fitsweep.simulate.dop853 import explicit_step, interpolate_explicit, start_explicit
from fitsweep.simulate.ndf import interpolate_stiff, start_stiff, stiff_step
from fitsweep.simulate.outputs import call_model
from fitsweep.simulate.workspace import AUTO, STIFF, Integration, all_finite, copy_packs, rates
from fitsweep.status import OK, Status

STEPS_BETWEEN_CHECKS = 16
# The explicit method is stable up to a step of 6 over the fastest rate, and follows real motion with steps under 1.
STIFF_STEP_TIMES_RATE = 1.5
# The stiff method takes many short steps, so it pays only where the explicit one has this many to go.
STEPS_WORTH_CHANGING = 25
POWER_ITERATIONS = 10


@kernel
def restart(run: Integration) -> int:
    """Begin stepping afresh from `y`: at the start, and after a switch."""
    rates(run, run.time, run.y, run.slope)
    if not all_finite(run.slope):
        return Status.NON_FINITE.value
    if run.is_stiff:
        run.step_proposed = 0.0
    run.is_stiff, run.idle_steps, run.needs_restart = run.method == STIFF, 0, 0
    if run.is_stiff:
        start_stiff(run)
    else:
        start_explicit(run)
    return OK


@inline_kernel
def take_step(run: Integration, stop: float) -> int:
    if not run.is_stiff and is_check_due(run, run.steps):
        change_over_if_stiff(run, stop)
    return step_once(run, stop)


@inline_kernel
def step_once(run: Integration, stop: float) -> int:
    return stiff_step(run, stop) if run.is_stiff else explicit_step(run, stop)


@inline_kernel
def probe_at(run: Integration, time: float) -> None:
    """Put into `probe` the solution at a time within the last step."""
    if time == run.time:
        copy_packs(run.y, run.probe)
    elif run.is_stiff:
        interpolate_stiff(run, time, run.probe)
    else:
        interpolate_explicit(run, time, run.probe)


@inline_kernel
def is_check_due(run: Integration, steps: int) -> bool:
    return run.method == AUTO and (steps + 1) % STEPS_BETWEEN_CHECKS == 0


@inline_kernel
def wants_stiff_method(run: Integration, stop: float) -> bool:
    step = run.step_proposed
    worth_it = stop - run.time > STEPS_WORTH_CHANGING * step
    running_out = run.end - run.time > 0.5 * (run.max_steps - run.steps) * step
    return (worth_it or running_out) and step * fastest_rate(run) > STIFF_STEP_TIMES_RATE


@kernel
def change_over_if_stiff(run: Integration, stop: float) -> None:
    if wants_stiff_method(run, stop):
        rates(run, run.time, run.y, run.slope)
        run.is_stiff = 1
        start_stiff(run)


@kernel
def fastest_rate(run: Integration) -> float:
    """The Jacobian's spectral radius by power iteration. A mean growth, because a complex pair makes it swing."""
    call_model(run.simulation, run.linearised_function, run.time, run.y, run.linearised)
    vector, image, entries = run.probe, run.slope, run.jacobian_entries
    for i in range(run.states):
        vector[i] = math.sin(1.0 + i * i)
    log_growth, settling = 0.0, 2
    for iteration in range(POWER_ITERATIONS):
        for i in range(run.states):
            image[i] = 0.0
        for entry in range(len(entries)):
            image[entries[entry, 0]] += run.linearised[run.first_row + entry] * vector[entries[entry, 1]]
        largest = 0.0
        for i in range(run.states):
            largest = max(largest, abs(image[i]))
        if largest == 0.0:
            return 0.0
        for i in range(run.states):
            vector[i] = image[i] / largest
        if iteration >= settling:
            log_growth += math.log(largest)
    return math.exp(log_growth / (POWER_ITERATIONS - settling))
