"""LU with partial pivoting for the stiff stepper. It skips zeros, which make up most of a reaction network's matrix."""

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.native import inline_kernel, kernel


@kernel
def factorise(matrix: Matrix, pivots: Indices) -> None:
    """In place, with the reciprocals of the pivots on the diagonal. A singular matrix gives infinities."""
    size = len(matrix)
    for column in range(size):
        pivot, largest = column, abs(matrix[column, column])
        for row in range(column + 1, size):
            if abs(matrix[row, column]) > largest:
                pivot, largest = row, abs(matrix[row, column])
        pivots[column] = pivot
        if pivot != column:
            for index in range(column, size):
                matrix[column, index], matrix[pivot, index] = matrix[pivot, index], matrix[column, index]
        reciprocal = matrix[column, column] = 1.0 / matrix[column, column]
        for row in range(column + 1, size):
            if matrix[row, column] != 0.0:
                multiplier = matrix[row, column] = matrix[row, column] * reciprocal
                for index in range(column + 1, size):
                    matrix[row, index] -= multiplier * matrix[column, index]


@kernel
def solve(factors: Matrix, pivots: Indices, values: Vector, width: int) -> None:
    """In place, for the states at the front of `values` and for the rows of `width` sensitivities after them."""
    size = len(factors)
    for column in range(size):
        pivot = pivots[column]
        if pivot != column:
            values[column], values[pivot] = values[pivot], values[column]
            first, second = size + column * width, size + pivot * width
            for index in range(width):
                values[first + index], values[second + index] = values[second + index], values[first + index]
        for row in range(column + 1, size):
            _subtract_row(values, size, width, row, column, factors[row, column])
    for column in range(size - 1, -1, -1):
        reciprocal, first = factors[column, column], size + column * width
        values[column] *= reciprocal
        for index in range(width):
            values[first + index] *= reciprocal
        for row in range(column):
            _subtract_row(values, size, width, row, column, factors[row, column])


@inline_kernel
def _subtract_row(values: Vector, size: int, width: int, target: int, source: int, multiplier: float) -> None:
    if multiplier != 0.0:
        values[target] -= multiplier * values[source]
        to, of = size + target * width, size + source * width
        for index in range(width):
            values[to + index] -= multiplier * values[of + index]
