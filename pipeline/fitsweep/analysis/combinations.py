"""Names what the data do determine among parameters that they do not: products of small powers, and weighted sums."""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.identifiability import LARGEST_FACTOR
from fitsweep.analysis.information import Information
from fitsweep.analysis.limits import Interval, find_intervals
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.analysis.profiler import KnownPoints, Profiler
from fitsweep.analysis.quantities import FunctionOfParameters
from fitsweep.arrays import Indices, Matrix, Vector

MOST_COMBINED = 40
# A combination is worth naming when its limits span at most this share of the range that its parts were seen to have.
NARROWER = 0.5
# The known points may range over this many times the width of its linear limits, before it is profiled.
WIDEST_DRIFT = 1.5
_PAIR_POWERS = ((-1, 1), (1, 1), (-2, 1), (-1, 2), (2, 1), (1, 2))


class _Candidate(NamedTuple):
    """The product of the parameters to these powers, or their sum with these weights."""

    weights: Vector
    is_product: bool

    def evaluate(self, values: Vector) -> tuple[float, Vector]:
        if not self.is_product:
            return float(values @ self.weights), self.weights
        value = float(np.prod(values**self.weights))
        return value, np.divide(self.weights * value, values, out=np.zeros(len(values)), where=self.weights != 0)

    def terms(self, values: Matrix) -> Matrix:
        """What adds up to it, or to its logarithm."""
        used = self.weights != 0
        return self.weights[used] * (np.log(np.abs(values[:, used])) if self.is_product else values[:, used])

    def formula(self, names: Sequence[str]) -> str:
        used = [(name, float(weight)) for name, weight in zip(names, self.weights) if weight]
        if not self.is_product:
            terms = (
                f"{'+' if w > 0 else '-'} " + (name if abs(w) == 1 else f"{abs(w):.7g}*{name}") for name, w in used
            )
            return " ".join(terms).removeprefix("+ ")
        above, below = ([f"{name}^{abs(w):g}".removesuffix("^1") for name, w in used if s * w > 0] for s in (1, -1))
        divisor = f"/({'*'.join(below)})" if len(below) > 1 else "".join(f"/{term}" for term in below)
        return ("*".join(above) or "1") + divisor


def determined_combinations(profiler: Profiler, loose: Indices, known: KnownPoints) -> list[Interval]:
    """Among the `loose` parameters. Each has a profile that the data close on both sides."""
    best, loose = profiler.best, loose[:MOST_COMBINED]
    accepted: list[Interval] = []
    spanned, tried = np.zeros((0, len(best.values))), set()
    for candidate in _candidates(best, loose, profiler.space.to_values(known.points)) if len(loose) > 1 else ():
        if profiler.budget.is_spent or len(accepted) == len(loose) - 1:
            break
        value, gradient = candidate.evaluate(best.values)
        formula, direction = candidate.formula(profiler.space.names), gradient / best.whole.norms
        if formula in tried or not np.isfinite(direction).all() or not direction.any():
            continue
        tried.add(formula)
        widened = np.vstack([spanned, direction / np.linalg.norm(direction)])
        quantity = FunctionOfParameters(
            profiler.penaliser, formula, candidate.evaluate, candidate.is_product and value > 0
        )
        if not _stays_put(profiler, candidate, known) or not _is_independent(widened):
            continue
        (interval,) = find_intervals(profiler, profiler.proposals([quantity]), known)
        if interval.is_closed_by_data and _is_narrow(profiler, candidate, interval, known):
            spanned = widened
            accepted.append(interval)
    return accepted


def _is_independent(directions: Matrix) -> bool:
    """Of one another; and they leave some of their parameters free, which would otherwise not be loose."""
    return np.linalg.matrix_rank(directions, tol=1e-3) == len(directions) < directions.any(axis=0).sum()


def _stays_put(profiler: Profiler, candidate: _Candidate, known: KnownPoints) -> bool:
    """At one point a sum has the gradient of some product. Only the true one is constant along the valley."""
    best = profiler.best
    terms = candidate.terms(profiler.space.to_values(known.points))
    drift = np.ptp(terms.sum(axis=1))
    if not drift <= NARROWER * np.ptp(terms, axis=0).max():
        return False
    value, gradient = candidate.evaluate(best.values)
    (spread,), (quantile,), _ = best.uncertainty(gradient[None], profiler.level)
    width = 2 * quantile * spread / (abs(value) if candidate.is_product else 1.0)
    return bool(drift <= WIDEST_DRIFT * width or drift <= 1e-4 * np.ptp(terms, axis=0).max())


def _is_narrow(profiler: Profiler, candidate: _Candidate, interval: Interval, known: KnownPoints) -> bool:
    value, lower, upper = interval.branches[0]
    width = upper - lower
    if candidate.is_product:
        if not all(1 / LARGEST_FACTOR <= limit / value <= LARGEST_FACTOR for limit in (lower, upper)):
            return False
        width = abs(math.log(upper / lower))
    return bool(width <= NARROWER * np.ptp(candidate.terms(profiler.space.to_values(known.points)), axis=0).max())


def _candidates(linear: Linearisation, loose: Indices, seen: Matrix) -> Iterator[_Candidate]:
    """The simplest first. `seen` are values that fit the data."""

    def among(places: Sequence[int] | Indices, weights: Sequence[float] | Vector, is_product: bool) -> _Candidate:
        full = np.zeros(len(linear.values))
        full[list(places)] = weights
        return _Candidate(full, is_product)

    pairs = list(itertools.combinations(loose, 2))
    yield from (among(pair, powers, True) for powers in _PAIR_POWERS[:2] for pair in pairs)
    yield from (among(pair, (1, sign), False) for sign in (1, -1) for pair in pairs)
    yield from (among(pair, powers, True) for powers in _PAIR_POWERS[2:] for pair in pairs)
    nonzero = loose[linear.values[loose] != 0]
    for row in _determined_rows(linear, nonzero, linear.values[nonzero]):
        for largest in (1, 2, 3, 4):
            powers = np.round(row * largest)
            if np.count_nonzero(powers) > 1 and np.abs(row * largest - powers).max() < 0.1:
                yield among(nonzero, powers * (1 if powers.sum() >= 0 else -1), True)
                break
    ranges = np.ptp(seen[:, loose], axis=0)
    moving, ranges = loose[ranges > 0], ranges[ranges > 0]
    for row in _determined_rows(linear, moving, ranges):
        used = np.abs(row) > 1e-3
        if used.sum() > 1:
            exact = row[used] / ranges[used]
            exact = exact / np.abs(exact).min() * np.sign(exact[0])
            for weights in _roundings(exact):
                yield among(moving[used], weights, False)


def _roundings(weights: Vector) -> Iterator[Vector]:
    """Small whole numbers if they come close, and otherwise ever more digits."""
    fractions = [Fraction(weight).limit_denominator(4) for weight in weights.tolist()]
    simple = np.array(fractions, dtype=float)
    if np.abs(weights).max() <= 20 and np.allclose(simple, weights, rtol=1e-2):
        yield simple * math.lcm(*(fraction.denominator for fraction in fractions))
    # The model's own numbers may come back, once the right parameter has a weight of 1.
    for unit in np.abs(weights):
        if np.allclose(rounded := _to_digits(weights / unit, 5), weights / unit, rtol=1e-7, atol=0):
            yield rounded
    for digits in range(2, 8):
        if np.allclose(rounded := _to_digits(weights, digits), weights, rtol=1e-3):
            yield rounded


def _to_digits(weights: Vector, digits: int) -> Vector:
    return np.array([float(f"{weight:.{digits}g}") for weight in weights])


def _determined_rows(linear: Linearisation, loose: Indices, scales: Vector) -> Matrix:
    """What the data determine of the loose parameters over their scales, in reduced echelon form."""
    if len(loose) < 2:
        return np.zeros((0, len(loose)))
    design = linear.design / np.sqrt(np.nan_to_num(linear.row_variances, nan=1.0).clip(min=1e-300))[:, None]
    rest = Information(np.delete(design, loose, axis=1), linear.tolerance).basis
    scaled = design[:, loose] * scales
    # A valley may have been followed to the largest number there is.
    if not np.isfinite(scaled**2).all():
        return np.zeros((0, len(loose)))
    _, strengths, directions = np.linalg.svd(scaled - rest @ (rest.T @ scaled), full_matrices=False)
    # Limits lie two standard errors to either side.
    rows = directions[strengths > max(2 / NARROWER, linear.tolerance * strengths[0])][: len(loose) - 1]
    for index in range(len(rows)):
        pivot = np.argmax(np.abs(rows[index]))
        rows[index] /= rows[index, pivot]
        rows -= np.outer(np.where(np.arange(len(rows)) == index, 0, rows[:, pivot]), rows[index])
    return rows / np.abs(rows).max(axis=1, keepdims=True, initial=0.0)
