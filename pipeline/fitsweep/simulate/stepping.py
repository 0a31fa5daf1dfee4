"""One interface to the two steppers, and the change from the explicit to the stiff one."""

import math

from fitsweep.native import inline_kernel, kernel
from fitsweep.simulate.dop853 import explicit_step, interpolate_explicit, start_explicit
from fitsweep.simulate.ndf import interpolate_stiff, start_stiff, stiff_step
from fitsweep.simulate.tolerances import weight_of
from fitsweep.simulate.workspace import AUTO, STIFF, Integration, all_finite, copy_packs, linearise, rates
from fitsweep.status import OK, Status

STEPS_BETWEEN_CHECKS = 16
# The explicit method is stable up to a step of 6 over the fastest rate, and follows real motion with steps under 1.
STIFF_STEP_TIMES_RATE = 1.5
# The stiff method takes many short steps, so it pays only where the explicit one has this many to go.
STEPS_WORTH_CHANGING = 25
POWER_ITERATIONS, WARM_UP_ITERATIONS = 10, 2


@kernel
def restart(integration: Integration) -> int:
    """Begin stepping afresh from `y`: at the start, and after a switch."""
    rates(integration, integration.time, integration.y, integration.slope)
    if not all_finite(integration.slope):
        return Status.NON_FINITE.value
    if integration.is_stiff:
        integration.step_proposed = 0.0
    integration.is_stiff = integration.method == STIFF
    integration.idle_steps = integration.needs_restart = 0
    if integration.is_stiff:
        start_stiff(integration)
    else:
        start_explicit(integration)
    return OK


@inline_kernel
def take_step(integration: Integration, stop: float) -> int:
    if not integration.is_stiff and is_check_due(integration, integration.steps):
        change_over_if_stiff(integration, stop)
    return step_once(integration, stop)


@inline_kernel
def step_once(integration: Integration, stop: float) -> int:
    return stiff_step(integration, stop) if integration.is_stiff else explicit_step(integration, stop)


@inline_kernel
def probe_at(integration: Integration, time: float) -> None:
    """Put into `probe` the solution at a time within the last step."""
    if time == integration.time:
        copy_packs(integration.y, integration.probe)
    elif integration.is_stiff:
        interpolate_stiff(integration, time, integration.probe)
    else:
        interpolate_explicit(integration, time, integration.probe)


@inline_kernel
def is_check_due(integration: Integration, steps: int) -> bool:
    return integration.method == AUTO and (steps + 1) % STEPS_BETWEEN_CHECKS == 0


@inline_kernel
def wants_stiff_method(integration: Integration, stop: float) -> bool:
    step = integration.step_proposed
    worth_it = stop - integration.time > STEPS_WORTH_CHANGING * step
    running_out = integration.end - integration.time > 0.5 * (integration.max_steps - integration.steps) * step
    return (worth_it or running_out) and step * fastest_rate(integration) > STIFF_STEP_TIMES_RATE


@kernel
def change_over_if_stiff(integration: Integration, stop: float) -> None:
    if wants_stiff_method(integration, stop):
        rates(integration, integration.time, integration.y, integration.slope)
        integration.is_stiff = 1
        start_stiff(integration)


@kernel
def fastest_rate(integration: Integration) -> float:
    """The Jacobian's spectral radius by power iteration. A mean growth, because a complex pair makes it swing."""
    linearise(integration, integration.time, integration.y)
    jacobian, entries = integration.jacobian, integration.jacobian_entries
    vector, image = integration.probe, integration.slope
    weights = integration.sizes.scratch
    for i in range(integration.states):
        weights[i] = weight_of(integration, i)
        vector[i] = weights[i] * math.sin(1.0 + i * i)
    # The iteration leaves out a state that has no size yet, so its own rate stands in.
    own_rate = 0.0
    for entry in range(len(entries)):
        if entries[entry, 0] == entries[entry, 1] and weights[entries[entry, 0]] == 0.0:
            own_rate = max(own_rate, abs(jacobian[entry]))
    log_growth = 0.0
    for iteration in range(POWER_ITERATIONS):
        for i in range(integration.states):
            image[i] = 0.0
        for entry in range(len(entries)):
            image[entries[entry, 0]] += jacobian[entry] * vector[entries[entry, 1]]
        largest = 0.0
        for i in range(integration.states):
            if weights[i] == 0.0:
                image[i] = 0.0
            else:
                largest = max(largest, abs(image[i]) / weights[i])
        if largest == 0.0:
            return own_rate
        for i in range(integration.states):
            vector[i] = image[i] / largest
        if iteration >= WARM_UP_ITERATIONS:
            log_growth += math.log(largest)
    return max(math.exp(log_growth / (POWER_ITERATIONS - WARM_UP_ITERATIONS)), own_rate)
