"""How many fits go into one task.

A task costs dask milliseconds and a fit may take microseconds or hours, so batches are sized by time, as the run goes.
dask cannot do that: it must be told its tasks beforehand.
"""

import math

from fitsweep.study.plan import Plan

# Batches lengthen with the cluster, to spare the driver, but only so far that a fit is stored within five seconds.
SHORTEST_BATCH_SECONDS, LONGEST_BATCH_SECONDS, BATCH_SECONDS_PER_CORE = 1.0, 3.5, 0.02
FIRST_BATCH = 64
# A batch that is shorter than this share of a full one is not worth a task.
SMALLEST_SHARE = 0.05
LARGEST_BATCH_BYTES = 16 << 20


def batch_seconds(cores: int) -> float:
    return min(max(SHORTEST_BATCH_SECONDS, cores * BATCH_SECONDS_PER_CORE), LONGEST_BATCH_SECONDS)


def slack_seconds(cores: int) -> float:
    """How much longer than usual fits may wait to be written. Writing less often spares a small machine's cores."""
    return 0.8 * (LONGEST_BATCH_SECONDS - batch_seconds(cores))


class BatchSizer:
    def __init__(self, plan: Plan) -> None:
        self._fits_per_second = self._proven_fits_per_second = FIRST_BATCH / SHORTEST_BATCH_SECONDS
        self._largest = LARGEST_BATCH_BYTES / plan.bytes_per_fit

    def size(self, pending_fits: int, cores: int) -> int:
        """Batches shrink towards the end, so that the workers finish together."""
        seconds = batch_seconds(cores)
        full = 1.1 * seconds * self._fits_per_second
        smallest = SMALLEST_SHARE * seconds * self._proven_fits_per_second
        return math.ceil(min(full, max(pending_fits / cores, smallest), self._largest))

    def record(self, given: int, done: int, seconds: float) -> None:
        rate = done / max(seconds, 1e-3)
        # What was left unfinished may be far slower than what was done.
        self._proven_fits_per_second = rate if done == given else 0.0
        if done:
            # Too large a batch is handed back in part, and too small a one wastes a task: so err on the large side.
            self._fits_per_second = max(rate, 0.8 * self._fits_per_second)
