"""The Portmanteau test for residuals that follow one another, and the pattern that it has found.

Fitting correlates the residuals, the more so the more parameters there are, and with lags up to half the series Q falls
well short of its nominal chi-square distribution. So each correlation is measured from the one that a true model would
leave, and the p-value comes from simulated noise, less what the fit would absorb. The simulation stops as soon as the
answer is plain (Besag and Clifford, 1991).
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import fft

from fitsweep.arrays import Indices, Matrix, Vector
from fitsweep.findings.statistics import Pattern

# The numbers of simulations after which the test may stop. It goes on only while they hold fewer values than this.
STAGES, MOST_VALUES = (49, 149, 499), 2_000_000
# This many simulations as extreme as the data settle the p-value; with fewer than the second, it is extrapolated.
ENOUGH_EXCEEDING, TAIL = 20, 10
SHORTEST_SERIES = 4
# Up to this length, plain products are quicker than Fourier transforms.
LONGEST_DIRECT = 16
# A correlation stands out from this many of its standard deviations.
TELLING = 2.0


class Portmanteau(NamedTuple):
    q: float
    lags: int
    p_value: float
    is_upper_bound: bool
    correlation: float  # of successive residuals
    expected_correlation: float  # the same under a true model
    pattern: Pattern
    lag: int  # at which the pattern shows


class Series:
    """One response's values: `entries` are in order within each of the consecutive `experiments`."""

    def __init__(self, entries: Indices, experiments: Indices, max_lag: int | None) -> None:
        lengths = np.bincount(experiments)
        lengths = lengths[lengths > 0]
        firsts = np.cumsum(lengths) - lengths
        self.count, self.longest = len(entries), int(lengths.max())
        self.lags = min(self.longest // 2, max_lag or self.longest)
        # Experiments of about the same length are padded to it, and transformed together.
        self._blocks = []
        octaves = np.ceil(np.log2(lengths))
        for octave in sorted(set(octaves.tolist())):
            chosen = octaves == octave
            steps = np.arange(lengths[chosen].max())
            places = np.minimum(firsts[chosen, None] + steps, len(entries) - 1)
            self._blocks.append((entries[places], steps < lengths[chosen, None]))

    def correlations(self, residuals: Matrix) -> Matrix:
        """For each row of residuals of all the responses, at the lags from 1."""
        sums = np.zeros((len(residuals), self.lags + 1))
        for entries, is_filled in self._blocks:
            lags = min(self.lags, entries.shape[1] - 1)
            block = residuals[:, entries] * is_filled
            if entries.shape[1] <= LONGEST_DIRECT:
                products = (block.transpose(0, 2, 1) @ block).reshape(len(block), -1)
                sums[:, : lags + 1] += products @ _diagonals(entries.shape[1], lags)
                continue
            size = fft.next_fast_len(entries.shape[1] + lags, real=True)
            spectrum = fft.rfft(block, size)
            power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1)
            sums[:, : lags + 1] += fft.irfft(power, size)[:, : lags + 1]
        return sums[:, 1:] / np.maximum(sums[:, :1], 1e-300)


@functools.cache
def _diagonals(length: int, lags: int) -> Matrix:
    """Sums a flattened square matrix along each of its first diagonals."""
    return np.column_stack([np.eye(length, k=lag).ravel() for lag in range(lags + 1)])


def portmanteau_tests(
    residuals: Vector, basis: Matrix, series: Mapping[str, Series], significance: float
) -> dict[str, Portmanteau]:
    """The errors behind `residuals` are alike in size, and `basis` spans what the parameters can absorb.

    The p-values are resolved down to `significance`. A series whose correlations the fit dictates is left out.
    """
    least = min(1 / (1 + STAGES[-1]), significance / 2)
    # The first row is that of the data.
    rows = {name: [one.correlations(residuals[None])] for name, one in series.items()}
    stages = [stage for stage in STAGES if stage == STAGES[0] or stage * len(residuals) <= MOST_VALUES]
    random, tests = np.random.default_rng(len(residuals)), {}
    for done, stage in itertools.pairwise([0, *stages]):
        if not rows:
            break
        for simulated in _simulated_residuals(basis, stage - done, random):
            for name in rows:
                rows[name].append(series[name].correlations(simulated))
        for name in list(rows):
            correlations = np.concatenate(rows[name])
            if not done and np.abs(correlations[2:] - correlations[1]).max() < 1e-6:
                del rows[name]
                continue
            p_value = _p_value(correlations)
            if stage == stages[-1] or p_value * (1 + stage) >= ENOUGH_EXCEEDING or p_value < least / 100:
                tests[name] = _outcome(correlations, series[name].count, p_value, least)
                del rows[name]
    return tests


def _simulated_residuals(basis: Matrix, count: int, random: np.random.Generator) -> Iterator[Matrix]:
    """Rows of residuals that a true model would leave, in batches that fit in memory."""
    batch = max(MOST_VALUES // len(basis), 1)
    for first in range(0, count, batch):
        noise = random.standard_normal((min(batch, count - first), len(basis)))
        yield noise - (noise @ basis) @ basis.T


def _p_value(correlations: Matrix) -> float:
    distances = ((correlations - correlations.mean(axis=0)) ** 2).sum(axis=1)
    own, others = distances[0], np.sort(distances[1:])
    exceeding = int((others >= own).sum())
    if exceeding >= TAIL:
        return (1 + exceeding) / len(distances)
    # The chance of a further draw from an exponential tail, whose scale is known only from these few.
    threshold = others[-TAIL - 1]
    excess = (own - threshold) / (others[-TAIL:] - threshold).sum()
    return float((1 + TAIL) / len(distances) * (1 + excess) ** -TAIL)


def _outcome(correlations: Matrix, count: int, p_value: float, least: float) -> Portmanteau:
    own, expected = correlations[0], correlations[1:].mean(axis=0)
    pattern, lag = _pattern(own - expected, np.maximum(correlations[1:].std(axis=0), 1e-6))
    return Portmanteau(
        q=count * float(own @ own),
        lags=len(own),
        p_value=max(p_value, least),
        is_upper_bound=p_value < least,
        correlation=own[0],
        expected_correlation=expected[0],
        pattern=pattern,
        lag=lag,
    )


def _pattern(excess: Vector, deviations: Vector) -> tuple[Pattern, int]:
    """From how far the correlation at each lag exceeds the expected one, and how far it does by chance."""
    scores = excess / deviations
    if period := _period(excess, scores):
        return Pattern.CYCLE, period
    if abs(scores[0]) >= min(TELLING, np.abs(scores).max() / 2):
        return (Pattern.TREND if scores[0] > 0 else Pattern.ZIGZAG), 1
    # A faint trend in a long series shows only in many lags together.
    early = scores[: max(len(scores) // 4, 1)]
    if early.sum() >= TELLING * math.sqrt(len(early)):
        return Pattern.TREND, 1
    return Pattern.DISTANT, int(np.argmax(np.abs(scores))) + 1


def _period(excess: Vector, scores: Vector) -> int | None:
    """The lag at which the correlation peaks again after a trough, if both are strong. A period of 2 is a zigzag."""
    is_strong = (np.abs(excess) >= np.abs(excess).max() / 2) & (np.abs(scores) >= TELLING)
    troughs = np.flatnonzero(is_strong & (excess < 0))
    if not len(troughs):
        return None
    peaks = np.flatnonzero(is_strong & (excess > 0))
    peaks = peaks[(peaks > troughs[0]) & (peaks <= 3 * troughs[0] + 3)]
    if not len(peaks):
        return None
    period = int(peaks[np.argmax(excess[peaks])]) + 1
    is_zigzag = troughs[0] == 0 and period != 3
    return None if is_zigzag else period
