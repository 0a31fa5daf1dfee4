"""The stiff stepper's matrix, I - gain J, as L D U with an order of elimination fixed from the pattern of J.

There is no search for pivots. The matrix tends to I as a step shrinks, and a poor factorisation only makes Newton's
iteration fail, which shortens the step.
"""

import functools

import numpy as np

from fitsweep.arrays import IndexMatrix, Indices, Vector
from fitsweep.native import PACK, Struct, inline_kernel, load, short_loop_kernel, store


class SparseFactors(Struct):
    """`values` is the whole matrix, row after row, of which only the pattern is ever touched."""

    values: Vector
    of_jacobian: Indices  # the place in `values` of each entry of J
    pivots: IndexMatrix  # in order: the state, and where its entries in `lower` and in `upper` end
    lower: IndexMatrix  # for each entry: its row, its column, and its place in `values`
    upper: IndexMatrix


def new_sparse_factors(states: int, jacobian_entries: IndexMatrix) -> SparseFactors:
    of_jacobian = jacobian_entries[:, 0] * states + jacobian_entries[:, 1]
    pivots, lower, upper = _eliminate(states, of_jacobian.tobytes())
    return SparseFactors(values=np.zeros(states**2), of_jacobian=of_jacobian, pivots=pivots, lower=lower, upper=upper)


@functools.lru_cache(maxsize=32)
def _eliminate(states: int, places: bytes) -> tuple[IndexMatrix, IndexMatrix, IndexMatrix]:
    """Markowitz's rule: next comes the pivot that changes the fewest entries."""
    pattern, is_done = np.zeros((states, states), dtype=bool), np.zeros(states, dtype=bool)
    pattern.flat[np.frombuffer(places, np.int64)] = True
    pivots: list[tuple[int, int, int]] = []
    lower: list[tuple[int, int, int]] = []
    upper: list[tuple[int, int, int]] = []
    for _ in range(states):
        np.fill_diagonal(pattern, False)
        pivot = int(np.where(is_done, np.inf, pattern.sum(axis=0) * pattern.sum(axis=1)).argmin())
        rows, columns = np.flatnonzero(pattern[:, pivot]).tolist(), np.flatnonzero(pattern[pivot]).tolist()
        lower += [(row, pivot, row * states + pivot) for row in rows]
        upper += [(pivot, column, pivot * states + column) for column in columns]
        pivots.append((pivot, len(lower), len(upper)))
        pattern[np.ix_(rows, columns)] = is_done[pivot] = True
        pattern[pivot] = pattern[:, pivot] = False
    return _table(pivots), _table(lower), _table(upper)


def _table(rows: list[tuple[int, int, int]]) -> IndexMatrix:
    return np.array(rows, dtype=np.int64).reshape(-1, 3)


@short_loop_kernel
def factorise(factors: SparseFactors, jacobian: Vector, gain: float) -> None:
    """The diagonal is left holding the reciprocals of the pivots. A zero pivot gives infinities."""
    values, pivots, lower, upper = factors.values, factors.pivots, factors.lower, factors.upper
    size, of_jacobian = len(pivots), factors.of_jacobian
    for entry in range(len(lower)):
        values[lower[entry, 2]] = 0.0
    for entry in range(len(upper)):
        values[upper[entry, 2]] = 0.0
    for state in range(size):
        values[state * (size + 1)] = 1.0
    for entry in range(len(of_jacobian)):
        values[of_jacobian[entry]] -= gain * jacobian[entry]
    first_below = first_right = 0
    for turn in range(size):
        diagonal, below_stop, right_stop = pivots[turn, 0] * (size + 1), pivots[turn, 1], pivots[turn, 2]
        reciprocal = values[diagonal] = 1.0 / values[diagonal]
        for below in range(first_below, below_stop):
            multiplier = values[lower[below, 2]] = values[lower[below, 2]] * reciprocal
            row = lower[below, 0] * size
            for right in range(first_right, right_stop):
                values[row + upper[right, 1]] -= multiplier * values[upper[right, 2]]
        for right in range(first_right, right_stop):
            values[upper[right, 2]] *= reciprocal
        first_below, first_right = below_stop, right_stop


@inline_kernel
def solve(factors: SparseFactors, vector: Vector, first_row: int, width: int) -> None:
    """In place, for the states at the front of `vector` and for the rows of `width` sensitivities."""
    values, lower, upper, size = factors.values, factors.lower, factors.upper, len(factors.pivots)
    for entry in range(len(lower)):
        _subtract_row(vector, first_row, width, lower[entry, 0], lower[entry, 1], values[lower[entry, 2]])
    for state in range(size):
        reciprocal = values[state * (size + 1)]
        vector[state] *= reciprocal
        for i in range(first_row + state * width, first_row + (state + 1) * width, PACK):
            store(vector, i, reciprocal * load(vector, i))
    for entry in range(len(upper) - 1, -1, -1):
        _subtract_row(vector, first_row, width, upper[entry, 0], upper[entry, 1], values[upper[entry, 2]])


@inline_kernel
def _subtract_row(vector: Vector, first_row: int, width: int, target: int, source: int, multiplier: float) -> None:
    vector[target] -= multiplier * vector[source]
    target_row, source_row = first_row + target * width, first_row + source * width
    for i in range(0, width, PACK):
        store(vector, target_row + i, load(vector, target_row + i) - multiplier * load(vector, source_row + i))
