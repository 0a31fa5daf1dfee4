"""Keeps every core of a cluster busy with a batch, and yields the fits as they finish."""

import math
import uuid
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from fitsweep.execution.batch_thread import Report
from fitsweep.execution.pending import Backlog
from fitsweep.execution.task_pool import Deployment, Outcome
from fitsweep.execution.worker_cache import begin_shift, continue_shift
from fitsweep.status import Status
from fitsweep.study.batch import Batch, Work, failed_batch
from fitsweep.study.plan import Plan

# Batches lengthen with the cluster, to spare the driver, but only so far that a fit is stored within five seconds.
SHORTEST_BATCH_SECONDS, LONGEST_BATCH_SECONDS, BATCH_SECONDS_PER_CORE = 1.0, 3.5, 0.02
FIRST_BATCH = 64
# A batch that is shorter than this share of a full one is not worth a task.
SMALLEST_SHARE = 0.05
LARGEST_BATCH_BYTES = 16 << 20
# A report is due within seconds, but the worker may first have to build the model, or to serve another client.
REPORT_PATIENCE_SECONDS = 600.0
# A fit is marked once it has been the only one in its batch at this many of its workers' deaths.
DEATHS_ALONE = 4


class _Assignment(NamedTuple):
    """`deaths` counts the workers that have died under this work since any of it was finished."""

    shift: str
    work: Work
    deaths: int = 0


def batch_seconds(cores: int) -> float:
    return min(max(SHORTEST_BATCH_SECONDS, cores * BATCH_SECONDS_PER_CORE), LONGEST_BATCH_SECONDS)


def slack_seconds(cores: int) -> float:
    """Short batches leave time to write less often, which spares a small machine's cores."""
    return 0.6 * (LONGEST_BATCH_SECONDS - batch_seconds(cores))


def run_fits(deployment: Deployment, plan: Plan, backlog: Backlog) -> Iterator[Batch | None]:
    """None is yielded while nothing finishes, so that the caller keeps its own clocks."""
    runner = _Runner(deployment, plan, backlog)
    while len(backlog) or runner.suspects or deployment.is_busy:
        outcome = deployment.wait()
        batch = outcome and runner.settle(outcome)
        runner.hand_out()
        yield batch


class _Runner:
    def __init__(self, deployment: Deployment, plan: Plan, backlog: Backlog) -> None:
        self._deployment, self._plan, self._backlog = deployment, plan, backlog
        self.suspects: deque[_Assignment] = deque()
        self._fits_per_second = self._proven_fits_per_second = FIRST_BATCH / SHORTEST_BATCH_SECONDS
        self._largest = LARGEST_BATCH_BYTES / plan.bytes_per_fit

    def hand_out(self) -> None:
        deployment = self._deployment
        while deployment.has_idle_core and (self.suspects or len(self._backlog)):
            seconds = batch_seconds(deployment.cores)
            new = self.suspects.popleft() if self.suspects else _assign(self._backlog.take(self._batch_size(seconds)))
            arguments = new.shift, new.work, new.deaths > 0, seconds
            deployment.start(new, begin_shift, *arguments, patience=REPORT_PATIENCE_SECONDS)

    def settle(self, outcome: Outcome) -> Batch | None:
        worker, (shift, work, deaths) = outcome.task.worker, outcome.task.tag
        if outcome.is_lost:
            return self._suspect(work, deaths + 1)
        report: Report = outcome.value
        done, deployment = len(report.batch), self._deployment
        self._backlog.put_back(work[done + report.held :])
        if report.is_stuck:
            deployment.restart(worker)
        elif report.held:
            held = _Assignment(shift, work[done : done + report.held], 0 if done else deaths)
            seconds = batch_seconds(deployment.cores)
            deployment.start(held, continue_shift, shift, seconds, on=worker, patience=REPORT_PATIENCE_SECONDS)
        rate = done / max(report.seconds, 1e-3)
        # What was left unfinished may be far slower than what was done.
        self._proven_fits_per_second = rate if done == len(work) else 0.0
        if done:
            # Too large a batch is handed back in part, and too small a one wastes a task: so err on the large side.
            self._fits_per_second = max(rate, 0.8 * self._fits_per_second)
        return report.batch

    def _batch_size(self, seconds: float) -> int:
        """Batches shrink towards the end, so that the workers finish together."""
        full, fair_share = 1.1 * seconds * self._fits_per_second, len(self._backlog) / self._deployment.cores
        smallest = SMALLEST_SHARE * seconds * self._proven_fits_per_second
        return math.ceil(min(full, max(fair_share, smallest), self._largest))

    def _suspect(self, work: Work, deaths: int) -> Batch | None:
        """Quarantine finds a fit that kills its process. Halving finds one that takes the whole worker with it."""
        if len(work) == 1 and deaths > DEATHS_ALONE:
            return failed_batch(self._plan, work, Status.CRASHED)
        if len(work) > 1 and deaths > 1:
            self.suspects += [_assign(work[: len(work) // 2], 1), _assign(work[len(work) // 2 :], 1)]
        else:
            self.suspects.append(_assign(work, deaths))
        return None


def _assign(work: Work, deaths: int = 0) -> _Assignment:
    return _Assignment(uuid.uuid4().hex, work, deaths)
