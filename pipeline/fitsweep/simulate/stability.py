"""Whether a steady state is stable, without eigenvalues.

The trapezoidal rule's step, C = (I - hJ)⁻¹(I + hJ), amplifies exactly the modes of J that grow, oscillating or not,
and leaves conserved ones as they are. Squaring C again and again looks twice as far ahead each time.
"""

import math

import numpy as np

from fitsweep.arrays import Matrix, Vector
from fitsweep.native import Struct, kernel
from fitsweep.simulate.dense_lu import DenseFactors, factorise, new_dense_factors, solve
from fitsweep.simulate.tolerances import weight_of
from fitsweep.simulate.workspace import Integration, linearise

# Enough to see growth at 2e-9 of the fastest rate; many more would amplify rounding.
SQUARINGS = 36
# Well beyond what a stable matrix can make of a disturbance.
GROWN = 1e30


class Stability(Struct):
    integration: Integration
    factors: DenseFactors
    solution: Vector  # an unused vector and then `power`, as `solve` expects
    power: Matrix
    square: Matrix


def new_stability(integration: Integration) -> Stability:
    states = integration.states
    solution = np.zeros(states * (1 + states))
    power = solution[states:].reshape(states, states)
    return Stability(
        integration=integration,
        factors=new_dense_factors(states),
        solution=solution,
        power=power,
        square=np.zeros((states, states)),
    )


@kernel
def growth_time(stability: Stability, rate: float) -> float:
    """About how long a disturbance of `y` takes to grow by GROWN; infinite if it never does. `rate` is the fastest."""
    time = 0.5 / rate
    _set_trapezoidal_step(stability, 0.5 * time)
    for _ in range(SQUARINGS):
        time *= 2
        size = _square(stability.power, stability.square)
        if not size < GROWN:
            return time
        if size < 0.5:
            break
    return math.inf


@kernel
def _set_trapezoidal_step(stability: Stability, half_step: float) -> None:
    integration, power = stability.integration, stability.power
    linearise(integration, integration.time, integration.y)
    _leave_out_absent_states(integration)
    factorise(stability.factors, integration, half_step)
    for index in range(len(stability.solution)):
        stability.solution[index] = 0.0
    for state in range(integration.states):
        power[state, state] = 2.0
    solve(stability.factors, stability.solution, integration.states, integration.states)
    for state in range(integration.states):
        power[state, state] -= 1.0
    for row in range(integration.states):
        for column in range(integration.states):
            of_row, of_column = weight_of(integration, row), weight_of(integration, column)
            if of_row > 0 and of_column > 0:
                power[row, column] *= of_column / of_row


@kernel
def _leave_out_absent_states(integration: Integration) -> None:
    """States that are exactly zero, and that only one another could raise: an absent organism cannot invade."""
    entries = integration.jacobian_entries
    jacobian = integration.jacobian
    is_absent = integration.probe
    for state in range(integration.states):
        is_absent[state] = integration.y[state] == 0.0 and integration.rates_and_jacobian[state] == 0.0
    for _ in range(integration.states):
        for entry in range(len(entries)):
            if jacobian[entry] != 0.0 and not is_absent[entries[entry, 1]]:
                is_absent[entries[entry, 0]] = 0.0
    for entry in range(len(entries)):
        if is_absent[entries[entry, 1]]:
            jacobian[entry] = 0.0


@kernel
def _square(matrix: Matrix, scratch: Matrix) -> float:
    """In place. Returns the sum of the result's magnitudes, which no eigenvalue exceeds."""
    size = len(matrix)
    total = 0.0
    for row in range(size):
        for column in range(size):
            scratch[row, column] = 0.0
        for inner in range(size):
            factor = matrix[row, inner]
            if abs(factor) > 1e-100:
                for column in range(size):
                    scratch[row, column] += factor * matrix[inner, column]
    for row in range(size):
        for column in range(size):
            matrix[row, column] = scratch[row, column]
            total += abs(scratch[row, column])
    return total
