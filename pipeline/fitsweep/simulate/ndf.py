"""Numerical differentiation formulas of orders 1 to 5, kept as backward differences at a constant step.

Shampine and Reichelt, The MATLAB ODE Suite, SIAM J. Sci. Comput. 18 (1997). The Jacobian is exact and fresh at every
step, so one factorisation serves the states' Newton iteration and settles all the sensitivities in one solve.
"""

import math

import numpy as np

from fitsweep.arrays import Vector
from fitsweep.native import PACK, add_up, inline_kernel, kernel, load, magnitudes, short_loop_kernel, spread, store
from fitsweep.simulate.outputs import call_model
from fitsweep.simulate.sparse_lu import factorise, solve
from fitsweep.simulate.workspace import (
    SENSITIVITY_SLACK,
    Integration,
    all_finite,
    copy,
    count_attempt,
    probe_curvature,
    rates,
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
def start_stiff(run: Integration) -> None:
    """`slope` must hold the rates."""
    work, span = run.stiff, run.end - run.time
    step = 1.0 / math.sqrt(probe_curvature(run))
    step = min(step, 1e-3 * span) if step > 0 else 1e-9 * span
    for i in range(len(run.y)):
        work.differences[0, i], work.differences[1, i] = run.y[i], step * run.slope[i]
        for order in range(2, HIGHEST_ORDER + 3):
            work.differences[order, i] = 0.0
    run.step_taken = run.step_proposed = step
    work.order, work.next_order, work.equal_steps = 1, 1, 0


@short_loop_kernel
def stiff_step(run: Integration, stop: float) -> int:
    work = run.stiff
    if work.next_order != work.order:
        work.order, work.equal_steps = work.next_order, 0
    while True:
        step = min(run.step_proposed, run.max_step)
        arrival = run.time + step
        if run.time + 1.05 * step >= stop:
            step, arrival = stop - run.time, stop
        status = count_attempt(run, run.step_proposed)
        if status != OK:
            return status
        if step != run.step_taken:
            _rescale(run, step)
        error = _ERROR_CONSTANT[work.order] * _norm(run, work.correction) if _correct(run, arrival) else math.inf
        if error <= 1.0:
            break
        run.met_non_finite = not all_finite(run.y)
        factor = SAFETY * error ** (-1.0 / (work.order + 1))
        run.step_proposed = step * (factor if factor > LEAST_FACTOR else LEAST_FACTOR)
    _accept(run)
    run.time_before, run.time = run.time, arrival
    run.total_stiff_steps += 1
    if work.equal_steps > work.order:
        _propose_step_and_order(run, error)
    return OK


@short_loop_kernel
def _rescale(run: Integration, step: float) -> None:
    """The differences of the same polynomial at another step size."""
    work, ratio = run.stiff, step / run.step_taken
    basis, differences, order = work.rescaling, work.differences, work.order
    for back in range(order + 1):
        basis[back, 0] = 1.0
        for term in range(1, order + 1):
            basis[back, term] = basis[back, term - 1] * (term - 1 - ratio * back) / term
    for new in range(1, order + 1):
        for old in range(new, order + 1):
            weight = 0.0
            for back in range(new + 1):
                weight += _DIFFERENCING[new, back] * basis[back, old]
            kept, target, source = 0.0 if old == new else 1.0, differences[new], differences[old]
            for i in range(0, len(target), PACK):
                store(target, i, kept * load(target, i) + weight * load(source, i))
    run.step_taken, work.equal_steps = step, 0


@short_loop_kernel
def _correct(run: Integration, time: float) -> bool:
    """Predict `y`, and solve the implicit equations by Newton's method. False if that does not converge."""
    work, y = run.stiff, run.y
    gain = run.step_taken / _ALPHA[work.order]
    _predict(run)
    call_model(run.simulation, run.linearised_function, time, y, run.linearised)
    factorise(work.factors, run.linearised[run.first_row :], gain)
    previous = _newton_update(run, run.linearised, gain, 0)
    for _ in range(NEWTON_ITERATIONS):
        rates(run, time, y, run.slope)
        size = _newton_update(run, run.slope, gain, run.width)
        if size < NEWTON_TOLERANCE**2:
            return True
        if not size < previous:
            break
        previous = size
    return False


@inline_kernel
def _predict(run: Integration) -> None:
    work, y, atol, rtol = run.stiff, run.y, run.atol, run.rtol
    history, differences, correction, weights = work.history, work.differences, work.correction, work.weights
    order, inverse_alpha = work.order, 1 / _ALPHA[work.order]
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


@inline_kernel
def _newton_update(run: Integration, slope: Vector, gain: float, width: int) -> float:
    """Returns the mean square of the change in the states, in units of their tolerances."""
    work, y, count = run.stiff, run.y, run.first_row + run.states * width
    update, correction, history = work.update, work.correction, work.history
    for i in range(0, count, PACK):
        store(update, i, gain * load(slope, i) - load(history, i) - load(correction, i))
    solve(work.factors, update, run.first_row, width)
    for i in range(0, count, PACK):
        change = load(update, i)
        store(y, i, load(y, i) + change)
        store(correction, i, load(correction, i) + change)
    return _squares(update, work.weights, 0, run.first_row) / run.states


@inline_kernel
def _squares(values: Vector, weights: Vector, first: int, stop: int) -> float:
    total = spread(0.0)
    for i in range(first, stop, PACK):
        scaled = load(values, i) * load(weights, i)
        total += scaled * scaled
    return add_up(total)


@inline_kernel
def _norm(run: Integration, values: Vector) -> float:
    weights, sensitivities = run.stiff.weights, max(run.states * run.derivatives, 1)
    of_states = _squares(values, weights, 0, run.first_row) / run.states
    of_sensitivities = _squares(values, weights, run.first_row, len(values)) / (sensitivities * SENSITIVITY_SLACK**2)
    return math.sqrt(of_states if of_states > of_sensitivities or math.isnan(of_states) else of_sensitivities)


@inline_kernel
def _accept(run: Integration) -> None:
    work = run.stiff
    differences, correction, top = work.differences, work.correction, work.order + 1
    for i in range(0, len(correction), PACK):
        total = load(correction, i)
        store(differences[top + 1], i, total - load(differences[top], i))
        store(differences[top], i, total)
        for row in range(top - 1, -1, -1):
            total += load(differences[row], i)
            store(differences[row], i, total)
    work.equal_steps += 1


@inline_kernel
def _propose_step_and_order(run: Integration, error: float) -> None:
    work, order = run.stiff, run.stiff.order
    best = error ** (-1.0 / (order + 1))
    for other in (order - 1, order + 1):
        if 1 <= other <= HIGHEST_ORDER:
            factor = (_ERROR_CONSTANT[other] * _norm(run, work.differences[other + 1])) ** (-1.0 / (other + 1))
            if factor > best:
                best, work.next_order = factor, other
    factor = min(SAFETY * best, GREATEST_FACTOR)
    if work.next_order != order or not 1 / FACTOR_WORTH_CHANGING < factor < FACTOR_WORTH_CHANGING:
        run.step_proposed = run.step_taken * factor


@short_loop_kernel
def interpolate_stiff(run: Integration, time: float, out: Vector) -> None:
    copy(run.stiff.differences[0], out)
    add_stiff_change(run, time, out)


@inline_kernel
def add_stiff_change(run: Integration, time: float, out: Vector) -> None:
    """From the end of the last step to a time within it."""
    differences, steps_ahead, weight = run.stiff.differences, (time - run.time) / run.step_taken, 1.0
    for order in range(1, run.stiff.order + 1):
        weight *= (steps_ahead + order - 1) / order
        for i in range(0, len(out), PACK):
            store(out, i, load(out, i) + weight * load(differences[order], i))
