"""Names what the data do determine among parameters that they do not: products of small powers, sums, differences."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fitsweep.analysis.identifiability import IDENTIFIED_WITHIN, Identifiability
from fitsweep.analysis.information import Information
from fitsweep.analysis.linearisation import Linearisation
from fitsweep.arrays import Matrix, Vector
from fitsweep.findings.case import Combination
from fitsweep.findings.verdicts import UNDETERMINED

MOST_COMBINED = 40
_PAIR_POWERS = ((-1, 1), (1, 1), (-2, 1), (-1, 2), (2, 1), (1, 2))


class _Candidate(NamedTuple):
    """The product of the parameters to these powers, or their sum with these signs."""

    weights: Vector
    is_product: bool

    def evaluate(self, values: Matrix) -> Vector:
        return np.prod(values**self.weights, axis=-1) if self.is_product else values @ self.weights

    def log_gradient(self, values: Vector) -> Vector:
        return self.weights if self.is_product else self.weights * values / (values @ self.weights)

    def formula(self, names: Sequence[str]) -> str:
        used = [(name, int(weight)) for name, weight in zip(names, self.weights) if weight]
        if not self.is_product:
            return " ".join(f"{'+' if weight > 0 else '-'} {name}" for name, weight in used).removeprefix("+ ")
        above, below = ([f"{name}^{abs(w)}".removesuffix("^1") for name, w in used if sign * w > 0] for sign in (1, -1))
        divisor = f"/({'*'.join(below)})" if len(below) > 1 else "".join(f"/{term}" for term in below)
        return "*".join(above) + divisor


def determined_combinations(linear: Linearisation, identifiability: Identifiability) -> list[Combination]:
    is_loose = identifiability.having(*UNDETERMINED)
    loose = np.flatnonzero(is_loose & (linear.values != 0))[:MOST_COMBINED]
    if len(loose) < 2:
        return []
    accepted, spanned = [], np.zeros((0, len(linear.values)))
    for combination in _candidates(linear, loose):
        value, by_logs = float(combination.evaluate(linear.values)), combination.log_gradient(linear.values)
        gradient = np.divide(by_logs * value, linear.values, out=np.zeros(len(by_logs)), where=by_logs != 0)[None]
        if not np.isfinite(gradient).all() or not value:
            continue
        spread = linear.spreads(gradient)[0]
        # At one point a sum has the gradient of some product. Only the true one is constant along the valley.
        drift = np.abs(combination.evaluate(identifiability.equally_good) - value).max()
        widened = np.vstack([spanned, by_logs])
        if spread > IDENTIFIED_WITHIN * abs(value) or not drift <= np.nan_to_num(spread) + 1e-4 * abs(value):
            continue
        if np.linalg.matrix_rank(widened, tol=0.05) == len(widened) < widened.any(axis=0).sum():
            spanned, error = widened, None if linear.obstacle else spread
            accepted.append(
                Combination(formula=combination.formula(linear.problem.space.names), value=value, standard_error=error)
            )
    return accepted


def _candidates(linear: Linearisation, loose: np.ndarray) -> Iterator[_Candidate]:
    """The simplest first."""

    def among(places: Sequence[int], weights: Sequence[float] | Vector, is_product: bool) -> _Candidate:
        full = np.zeros(len(linear.values))
        full[list(places)] = weights
        return _Candidate(full, is_product)

    pairs = list(itertools.combinations(loose, 2))
    yield from (among(pair, powers, True) for powers in _PAIR_POWERS[:2] for pair in pairs)
    yield from (among(pair, (1, sign), False) for sign in (1, -1) for pair in pairs)
    yield from (among(pair, powers, True) for powers in _PAIR_POWERS[2:] for pair in pairs)
    for row in _determined_rows(linear, loose):
        for is_product, exact in ((True, row), (False, row / linear.values[loose])):
            exact = exact / np.abs(exact).max()
            for largest in (1, 2, 3, 4) if is_product else (1,):
                weights = np.round(exact * largest)
                if np.count_nonzero(weights) > 1 and np.abs(exact * largest - weights).max() < 0.1:
                    yield among(loose.tolist(), weights * (1 if weights.sum() >= 0 else -1), is_product)
                    break


def _determined_rows(linear: Linearisation, loose: np.ndarray) -> Matrix:
    """The complement of the near-null singular vectors in log-parameters, in reduced echelon form."""
    rest = Information(np.delete(linear.design, loose, axis=1), linear.tolerance).basis
    logs = linear.design[:, loose] * linear.values[loose]
    _, strengths, directions = np.linalg.svd(logs - rest @ (rest.T @ logs), full_matrices=False)
    noise = np.sqrt(np.nan_to_num(linear.variance))
    rows = directions[strengths > max(2 * noise / IDENTIFIED_WITHIN, linear.tolerance * strengths[0])]
    for index in range(len(rows)):
        pivot = np.argmax(np.abs(rows[index]))
        rows[index] /= rows[index, pivot]
        rows -= np.outer(np.where(np.arange(len(rows)) == index, 0, rows[:, pivot]), rows[index])
    return rows
