"""Numerical differentiation formulas of orders 1 to 5, kept as backward differences at a constant step.

Shampine and Reichelt, The MATLAB ODE Suite, SIAM J. Sci. Comput. 18 (1997). The Jacobian is exact and fresh at every
step, so one factorisation serves the states' Newton iteration and settles all the sensitivities in one solve.
"""

import math

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.codegen.dop853_step import VARIATION_FACTOR
from fitsweep.native import PACK, add_up, inline_kernel, kernel, load, magnitudes, short_loop_kernel, spread, store
from fitsweep.simulate.sparse_lu import factorise, solve
from fitsweep.simulate.tolerances import (
    follow_sizes,
    is_update_due,
    look_ahead,
    reconsider_tolerances,
    update_tolerances,
)
from fitsweep.simulate.workspace import (
    SENSITIVITY_SLACK,
    Integration,
    all_finite,
    copy,
    count_attempt,
    linearise,
    probe_curvature,
    rates,
    step_by_clock,
)
from fitsweep.status import OK

HIGHEST_ORDER = 5
NEWTON_ITERATIONS, NEWTON_TOLERANCE = 4, 0.03
SAFETY, LEAST_FACTOR, GREATEST_FACTOR, FACTOR_WORTH_CHANGING = 0.8, 0.2, 10.0, 1.1

_KAPPA = np.array([0, -0.185, -1 / 9, -0.0823, -0.0415, 0])
_GAMMA = np.r_[0, np.cumsum(1 / np.arange(1, HIGHEST_ORDER + 1))]
_ALPHA = (1 - _KAPPA) * _GAMMA
_ERROR_CONSTANT = _KAPPA * _GAMMA + 1 / np.arange(1, HIGHEST_ORDER + 2)
# Row j gives the j-th backward difference from the values at 0, 1, ... steps back.
_DIFFERENCING = np.array(
    [[(-1.0) ** i * math.comb(j, i) for i in range(HIGHEST_ORDER + 1)] for j in range(HIGHEST_ORDER + 1)]
)


@kernel
def start_stiff(integration: Integration) -> None:
    """`slope` must hold the rates."""
    stiff = integration.stiff
    if integration.sizes.any_followed and not integration.sizes.has_looked[integration.sizes.lane]:
        look_ahead(integration, integration.y)
        update_tolerances(integration, integration.y)
    span = integration.end - integration.time
    step = 1.0 / math.sqrt(probe_curvature(integration))
    step = min(step, 1e-3 * span) if step > 0 else 1e-9 * span
    for i in range(len(integration.y)):
        stiff.differences[0, i], stiff.differences[1, i] = integration.y[i], step * integration.slope[i]
        for order in range(2, HIGHEST_ORDER + 3):
            stiff.differences[order, i] = 0.0
    integration.step_taken = integration.step_proposed = step
    stiff.order = stiff.next_order = 1
    stiff.equal_steps = 0


@short_loop_kernel
def stiff_step(integration: Integration, stop: float) -> int:
    stiff = integration.stiff
    if stiff.next_order != stiff.order:
        stiff.order, stiff.equal_steps = stiff.next_order, 0
    if is_update_due(integration):
        follow_sizes(integration, stiff.differences[0])
    while True:
        step = min(integration.step_proposed, integration.max_step)
        arrival = integration.time + step
        if integration.time + 1.05 * step >= stop:
            step, arrival = stop - integration.time, stop
        step = step_by_clock(integration, step, integration.time, arrival)
        status = count_attempt(integration, integration.step_proposed)
        if status != OK:
            return status
        if step != integration.step_taken:
            _rescale(integration, step)
        has_converged = _correct(integration, arrival)
        error = _ERROR_CONSTANT[stiff.order] * _norm(integration, stiff.correction) if has_converged else math.inf
        if error <= 1.0:
            break
        integration.met_non_finite = not all_finite(integration.y)
        factor = SAFETY * error ** (-1.0 / (stiff.order + 1))
        integration.step_proposed = step * (factor if factor > LEAST_FACTOR else LEAST_FACTOR)
        reconsider_tolerances(integration, stiff.differences[0], integration.y)
    _accept(integration)
    integration.time_before, integration.time = integration.time, arrival
    integration.total_stiff_steps += 1
    if stiff.equal_steps > stiff.order:
        _propose_step_and_order(integration, error)
    return OK


@short_loop_kernel
def _rescale(integration: Integration, step: float) -> None:
    """The differences of the same polynomial at another step size."""
    stiff = integration.stiff
    ratio = step / integration.step_taken
    basis, differences, order = stiff.rescaling, stiff.differences, stiff.order
    for back in range(order + 1):
        basis[back, 0] = 1.0
        for term in range(1, order + 1):
            basis[back, term] = basis[back, term - 1] * (term - 1 - ratio * back) / term
    for new in range(1, order + 1):
        for old in range(new, order + 1):
            weight = 0.0
            for back in range(new + 1):
                weight += _DIFFERENCING[new, back] * basis[back, old]
            kept = 0.0 if old == new else 1.0
            target, source = differences[new], differences[old]
            for i in range(0, len(target), PACK):
                store(target, i, kept * load(target, i) + weight * load(source, i))
    integration.step_taken, stiff.equal_steps = step, 0


@short_loop_kernel
def _correct(integration: Integration, time: float) -> bool:
    """Predict `y`, and solve the implicit equations by Newton's method. False if that does not converge."""
    stiff, y = integration.stiff, integration.y
    gain = integration.step_taken / _ALPHA[stiff.order]
    _predict(integration)
    linearise(integration, time, y)
    factorise(stiff.factors, integration.jacobian, gain)
    previous = _newton_update(integration, integration.rates_and_jacobian, gain, 0)
    for _ in range(NEWTON_ITERATIONS):
        rates(integration, time, y, integration.slope)
        size = _newton_update(integration, integration.slope, gain, integration.width)
        if size < NEWTON_TOLERANCE**2:
            return True
        if not size < previous:
            break
        previous = size
    return False


@inline_kernel
def _predict(integration: Integration) -> None:
    stiff, y, atol, rtol = integration.stiff, integration.y, integration.atol, integration.rtol
    history, differences, correction, weights = stiff.history, stiff.differences, stiff.correction, stiff.weights
    order, inverse_alpha = stiff.order, 1 / _ALPHA[stiff.order]
    for i in range(0, len(y), PACK):
        change = past = spread(0.0)
        for row in range(1, order + 1):
            difference = load(differences[row], i)
            change += difference
            past += _GAMMA[row] * difference
        predicted = load(differences[0], i) + change
        store(y, i, predicted)
        store(history, i, inverse_alpha * past)
        store(correction, i, spread(0.0))
        store(weights, i, 1.0 / (load(atol, i) + rtol * magnitudes(predicted)))
    if integration.sizes.any_followed:
        for i in range(integration.states):
            if abs(y[i]) > atol[len(y) + i]:
                variation = max(atol[len(y) + i], VARIATION_FACTOR * abs(y[i] - differences[0, i]))
                weights[i] = 1.0 / (atol[i] + rtol * min(abs(y[i]), variation))


@inline_kernel
def _newton_update(integration: Integration, slope: Vector, gain: float, width: int) -> float:
    """Returns the mean square of the change in the states, in units of their tolerances."""
    stiff, y = integration.stiff, integration.y
    count = integration.first_row + integration.states * width
    update, correction, history = stiff.update, stiff.correction, stiff.history
    for i in range(0, count, PACK):
        store(update, i, gain * load(slope, i) - load(history, i) - load(correction, i))
    solve(stiff.factors, update, integration.first_row, width)
    for i in range(0, count, PACK):
        change = load(update, i)
        store(y, i, load(y, i) + change)
        store(correction, i, load(correction, i) + change)
    return _squares(update, stiff.weights, 0, integration.first_row) / integration.states


@inline_kernel
def _squares(values: Vector, weights: Vector, first: int, stop: int) -> float:
    total = spread(0.0)
    for i in range(first, stop, PACK):
        scaled = load(values, i) * load(weights, i)
        total += scaled * scaled
    return add_up(total)


@inline_kernel
def _norm(integration: Integration, values: Vector) -> float:
    weights = integration.stiff.weights
    sensitivities = max(integration.states * integration.derivatives, 1)
    of_states = _squares(values, weights, 0, integration.first_row) / integration.states
    squares = _squares(values, weights, integration.first_row, len(values))
    of_sensitivities = squares / (sensitivities * SENSITIVITY_SLACK**2)
    return math.sqrt(of_states if of_states > of_sensitivities or math.isnan(of_states) else of_sensitivities)


@inline_kernel
def _accept(integration: Integration) -> None:
    stiff = integration.stiff
    differences, correction = stiff.differences, stiff.correction
    top = stiff.order + 1
    for i in range(0, len(correction), PACK):
        total = load(correction, i)
        store(differences[top + 1], i, total - load(differences[top], i))
        store(differences[top], i, total)
        for row in range(top - 1, -1, -1):
            total += load(differences[row], i)
            store(differences[row], i, total)
    stiff.equal_steps += 1


@inline_kernel
def _propose_step_and_order(integration: Integration, error: float) -> None:
    stiff, order = integration.stiff, integration.stiff.order
    best = error ** (-1.0 / (order + 1))
    for other in (order - 1, order + 1):
        if 1 <= other <= HIGHEST_ORDER:
            factor = (_ERROR_CONSTANT[other] * _norm(integration, stiff.differences[other + 1])) ** (-1.0 / (other + 1))
            if factor > best:
                best, stiff.next_order = factor, other
    factor = min(SAFETY * best, GREATEST_FACTOR)
    if stiff.next_order != order or not 1 / FACTOR_WORTH_CHANGING < factor < FACTOR_WORTH_CHANGING:
        integration.step_proposed = integration.step_taken * factor


@short_loop_kernel
def interpolate_stiff(integration: Integration, time: float, out: Vector) -> None:
    copy(integration.stiff.differences[0], out)
    add_stiff_change(integration, time, out)


@inline_kernel
def add_stiff_change(integration: Integration, time: float, out: Vector) -> None:
    """From the end of the last step to a time within it."""
    differences = integration.stiff.differences
    steps_ahead = (time - integration.time) / integration.step_taken
    weight = 1.0
    for order in range(1, integration.stiff.order + 1):
        weight *= (steps_ahead + order - 1) / order
        for i in range(0, len(out), PACK):
            store(out, i, load(out, i) + weight * load(differences[order], i))
