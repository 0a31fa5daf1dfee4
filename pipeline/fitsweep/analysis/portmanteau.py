"""The Portmanteau test for residuals that follow one another.

With lags up to half the series, Q falls well short of its nominal chi-square distribution, and fitting correlates the
residuals too. So the p-value comes from simulated noise, less what the fit would absorb; or, for series too long for
that, from the Ljung-Box weighting, which is accurate there.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from fitsweep.arrays import Indices, Matrix

SIMULATIONS = 499
LONGEST_SIMULATED = 3000
SHORTEST_SERIES = 4


class Portmanteau(NamedTuple):
    q: float
    lags: int
    p_value: float
    is_upper_bound: bool  # whether no simulation was as extreme


@functools.lru_cache(maxsize=2)
def _noise(length: int) -> Matrix:
    return np.random.default_rng(length).standard_normal((SIMULATIONS, length))


def simulated_residuals(basis: Matrix) -> Matrix | None:
    """Rows of residuals that a true model would leave. The columns of `basis` span what the parameters can absorb."""
    if len(basis) > LONGEST_SIMULATED:
        return None
    noise = _noise(len(basis))
    return noise - (noise @ basis) @ basis.T


def portmanteau(
    residuals: np.ndarray, simulated: Matrix | None, series: Indices, max_lag: int | None
) -> Portmanteau | None:
    """The residuals are in order within each of the consecutive `series`. None if those are too short."""
    lengths = np.unique(series, return_counts=True)[1]
    if lengths.max() < SHORTEST_SERIES:
        return None
    lags, count = min(int(lengths.max()) // 2, max_lag or len(series)), len(series)
    squares = _squared_correlations(residuals[None], lengths, lags)[0]
    statistic = count * squares.sum()
    if simulated is None:
        pairs = np.maximum(lengths[:, None] - np.arange(1, lags + 1), 0).sum(axis=0)
        p_value = special.chdtrc(lags, count * (count + 2) * (squares / pairs).sum())
    else:
        others = count * _squared_correlations(simulated, lengths, lags).sum(axis=1)
        p_value = (1 + (others >= statistic * (1 - 1e-9)).sum()) / (1 + len(others))
    return Portmanteau(statistic, lags, p_value, bool(p_value == 1 / (1 + SIMULATIONS)))


def _squared_correlations(rows: Matrix, lengths: Indices, lags: int) -> Matrix:
    sums = np.zeros((len(rows), lags + 1))
    for piece in np.split(rows, np.cumsum(lengths)[:-1], axis=1):
        length = piece.shape[1]
        products = np.fft.irfft(np.abs(np.fft.rfft(piece, 2 * length)) ** 2)[:, : min(length, lags + 1)]
        sums[:, : products.shape[1]] += products
    return (sums[:, 1:] / sums[:, :1]) ** 2
