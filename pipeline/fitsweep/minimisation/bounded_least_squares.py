"""Linear least squares within a box, by an active set on an orthogonal factorisation of the Jacobian.

Parameters enter one at a time, the most useful first, and one that adds nothing to those before it stays out, as in
Stewart and Caracotsios's stepwise method. JᵀJ is never formed. Matrices are stored by column, the residuals last.
"""

import math

import numpy as np

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.native import Struct, inline_kernel, kernel
from fitsweep.native.sums import dot

# A column is left out of a step when less than this share of it is independent of those already in.
DEPENDENCE = 1e-12


class BoundedLeastSquares(Struct):
    columns: Matrix  # filled in by the caller, and consumed by `triangulate`
    triangle: Matrix
    norms: Vector
    low: Vector
    high: Vector
    step: Vector

    tableau: Matrix
    order: Indices
    direction: Vector
    height: int = 0
    entered: int = 0


def new_bounded_least_squares(parameters: int, rows: int) -> BoundedLeastSquares:
    return BoundedLeastSquares(
        columns=np.zeros((parameters + 1, max(rows, parameters))),
        triangle=np.zeros((parameters + 1, parameters)),
        tableau=np.zeros((parameters + 1, 2 * parameters)),
        order=np.zeros(parameters + 1, dtype=np.int64),
        norms=np.zeros(parameters),
        low=np.zeros(parameters),
        high=np.zeros(parameters),
        step=np.zeros(parameters),
        direction=np.zeros(parameters),
    )


@kernel
def _reflect(matrix: Matrix, order: Indices, position: int, height: int) -> None:
    """Householder's reflection that zeroes a column below the diagonal, applied to the columns after it too."""
    pivot = matrix[order[position], position:height]
    norm = math.copysign(math.sqrt(dot(pivot, pivot)), pivot[0])
    if abs(norm) > 1e-150:
        pivot[0] += norm
        for later in order[position + 1 :]:
            column = matrix[later, position:height]
            share = dot(pivot, column) / (norm * pivot[0])
            for row in range(len(column)):
                column[row] -= share * pivot[row]
    for row in range(len(pivot)):
        pivot[row] = 0.0
    pivot[0] = -norm


@kernel
def triangulate(solver: BoundedLeastSquares) -> None:
    count, columns = len(solver.step), solver.columns
    for place in range(count + 1):
        solver.order[place] = place
    for place in range(count):
        _reflect(columns, solver.order, place, columns.shape[1])
    for place in range(count + 1):
        for row in range(count):
            solver.triangle[place, row] = columns[place, row]
    for place in range(count):
        solver.norms[place] = math.sqrt(dot(solver.triangle[place], solver.triangle[place]))


@kernel
def _begin(solver: BoundedLeastSquares, damping: float) -> None:
    count = len(solver.step)
    solver.height = 2 * count if damping > 0 else count
    solver.entered = 0
    for place in range(count + 1):
        solver.order[place] = place
        for row in range(count):
            solver.tableau[place, row] = solver.triangle[place, row]
            solver.tableau[place, count + row] = math.sqrt(damping) if row == place else 0.0


@kernel
def solve_within_bounds(solver: BoundedLeastSquares, damping: float) -> float:
    """Minimise |residuals + J step|² + damping |step|² between `low` and `high`, and return by how much that falls."""
    _begin(solver, damping)
    for place in range(len(solver.step)):
        solver.step[place] = 0.0
    fall = 0.0
    for _ in range(10 * len(solver.step)):
        position = _most_useful(solver, 1e-13 * fall)
        if position < 0:
            break
        _enter(solver, position)
        while position >= 0:
            gain, position = _move(solver)
            fall += gain
            if position >= 0:
                _leave(solver, position)
    return fall


@inline_kernel
def _most_useful(solver: BoundedLeastSquares, least_gain: float) -> int:
    """The position of the waiting parameter that gains most by moving alone, or -1 if none gains more than this."""
    first, count = solver.entered, len(solver.step)
    best = -1
    residuals = solver.tableau[count, first : solver.height]
    for position in range(first, count):
        place = solver.order[position]
        column = solver.tableau[place, first : solver.height]
        curvature, slope = dot(column, column), dot(column, residuals)
        if curvature > (DEPENDENCE * solver.norms[place]) ** 2 + 1e-300:
            here = solver.step[place]
            move = min(max(-slope / curvature, solver.low[place] - here), solver.high[place] - here)
            gain = -move * (2 * slope + curvature * move)
            if gain > least_gain:
                best, least_gain = position, gain
    return best


@inline_kernel
def _enter(solver: BoundedLeastSquares, position: int) -> None:
    order, first = solver.order, solver.entered
    order[first], order[position] = order[position], order[first]
    _reflect(solver.tableau, order, first, solver.height)
    solver.entered += 1


@inline_kernel
def _move(solver: BoundedLeastSquares) -> tuple[float, int]:
    """Go towards the entered parameters' minimum. Gives the fall, and the position of one that met the box, or -1."""
    order, direction, step, tableau = solver.order, solver.direction, solver.step, solver.tableau
    residuals = tableau[len(step), : solver.entered]
    share = 1.0
    blocked = -1
    for position in range(solver.entered - 1, -1, -1):
        place = order[position]
        total = -residuals[position]
        for later in range(position + 1, solver.entered):
            total -= tableau[order[later], position] * direction[later]
        direction[position] = total / tableau[place, position]
        room = (solver.high[place] if direction[position] > 0 else solver.low[place]) - step[place]
        if abs(room) < share * abs(direction[position]):
            share, blocked = abs(room / direction[position]), position
    gain = share * (2 - share) * dot(residuals, residuals)
    for position in range(solver.entered):
        step[order[position]] += share * direction[position]
        residuals[position] *= 1 - share
    if blocked >= 0:
        step[order[blocked]] = solver.high[order[blocked]] if direction[blocked] > 0 else solver.low[order[blocked]]
    return gain, blocked


@inline_kernel
def _leave(solver: BoundedLeastSquares, position: int) -> None:
    order = solver.order
    solver.entered -= 1
    for later in range(position, solver.entered):
        order[later], order[later + 1] = order[later + 1], order[later]
        _reflect(solver.tableau, order, later, later + 2)


@kernel
def reveal_rank(solver: BoundedLeastSquares, tolerance: float, least_norm: float) -> None:
    """Afterwards `entered` is the rank, and `order` lists the determined parameters before the others."""
    _begin(solver, 0.0)
    for first in range(len(solver.step)):
        best, largest = -1, 0.0
        for position in range(first, len(solver.step)):
            column = solver.tableau[solver.order[position], first : solver.height]
            norm = math.sqrt(dot(column, column))
            if norm > max(largest, least_norm, tolerance * solver.norms[solver.order[position]]):
                best, largest = position, norm
        if best < 0:
            break
        _enter(solver, best)
