"""I - gain J by LU with partial pivoting, for steady states, where the gain is so large that pivots matter."""

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.native import Struct, inline_kernel, kernel
from fitsweep.simulate.tolerances import weight_of
from fitsweep.simulate.workspace import LEAST_ATOL, Integration


class DenseFactors(Struct):
    matrix: Matrix
    pivots: Indices
    row_scales: Vector  # keep the states' units out of the choice of pivots


def new_dense_factors(states: int) -> DenseFactors:
    return DenseFactors(
        matrix=np.zeros((states, states)), pivots=np.zeros(states, dtype=np.int64), row_scales=np.zeros(states)
    )


@kernel
def factorise(factors: DenseFactors, integration: Integration, gain: float) -> None:
    """J is the one that `linearise` left. A singular matrix gives infinities."""
    matrix, entries = factors.matrix, integration.jacobian_entries
    for row in range(integration.states):
        for column in range(integration.states):
            matrix[row, column] = 0.0
        matrix[row, row] = 1.0
        factors.row_scales[row] = 1 / max(weight_of(integration, row), LEAST_ATOL)
    jacobian = integration.jacobian
    for entry in range(len(entries)):
        matrix[entries[entry, 0], entries[entry, 1]] -= gain * jacobian[entry]
    _decompose(matrix, factors.pivots, factors.row_scales)


@inline_kernel
def _decompose(matrix: Matrix, pivots: Indices, row_scales: Vector) -> None:
    """In place, with the reciprocals of the pivots on the diagonal."""
    size = len(matrix)
    for column in range(size):
        pivot, largest = column, row_scales[column] * abs(matrix[column, column])
        for row in range(column + 1, size):
            if row_scales[row] * abs(matrix[row, column]) > largest:
                pivot, largest = row, row_scales[row] * abs(matrix[row, column])
        pivots[column] = pivot
        if pivot != column:
            row_scales[column], row_scales[pivot] = row_scales[pivot], row_scales[column]
            for index in range(column, size):
                matrix[column, index], matrix[pivot, index] = matrix[pivot, index], matrix[column, index]
        reciprocal = matrix[column, column] = 1.0 / matrix[column, column]
        for row in range(column + 1, size):
            if matrix[row, column] != 0.0:
                multiplier = matrix[row, column] = matrix[row, column] * reciprocal
                for index in range(column + 1, size):
                    matrix[row, index] -= multiplier * matrix[column, index]


@kernel
def solve(factors: DenseFactors, values: Vector, first_row: int, width: int) -> None:
    """In place, for the states at the front of `values` and for the rows of `width` sensitivities."""
    matrix, pivots, size = factors.matrix, factors.pivots, len(factors.pivots)
    for column in range(size):
        pivot = pivots[column]
        if pivot != column:
            values[column], values[pivot] = values[pivot], values[column]
            first, second = first_row + column * width, first_row + pivot * width
            for index in range(width):
                values[first + index], values[second + index] = values[second + index], values[first + index]
        for row in range(column + 1, size):
            _subtract_row(values, first_row, width, row, column, matrix[row, column])
    for column in range(size - 1, -1, -1):
        reciprocal, first = matrix[column, column], first_row + column * width
        values[column] *= reciprocal
        for index in range(width):
            values[first + index] *= reciprocal
        for row in range(column):
            _subtract_row(values, first_row, width, row, column, matrix[row, column])


@inline_kernel
def _subtract_row(values: Vector, first_row: int, width: int, target: int, source: int, multiplier: float) -> None:
    if multiplier != 0.0:
        values[target] -= multiplier * values[source]
        target_row, source_row = first_row + target * width, first_row + source * width
        for index in range(width):
            values[target_row + index] -= multiplier * values[source_row + index]
