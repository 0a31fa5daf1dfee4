"""How many cores one driver can feed.

    python benchmarks/feeding.py

A real driver and scheduler, over TLS and into a real archive, serve 1,000 simulated cores: 25 dask workers whose
threads sleep for as long as their fits would take, and return made-up numbers. The driver's CPU time in the steady
state gives the answer. The exit status is 1 if it is below 1,000 cores for fits of 10 ms.
"""

import asyncio
import logging
import multiprocessing
import os
import sys
import tempfile
import time
from contextlib import suppress
from typing import Any, NamedTuple
from unittest import mock

import dask
import numpy as np
from distributed import Security, Worker
from scale import BOD, cases_of_bod, report

from fitsweep.api import driver
from fitsweep.api.compute import Compute
from fitsweep.api.load import load_study
from fitsweep.archive.writer import Writer
from fitsweep.execution import worker_cache
from fitsweep.execution.batch_thread import Report
from fitsweep.execution.local_cluster import LEAN_DASK, local_scheduler
from fitsweep.execution.processes import LOOPBACK
from fitsweep.startup import collect_garbage_rarely
from fitsweep.status import Status
from fitsweep.study.base import Study
from fitsweep.study.batch import Batch, blank_batch
from fitsweep.study.stages import Work

WORKERS, THREADS = 25, 40
CORES = WORKERS * THREADS
SETTLING_SECONDS, MEASURED_SECONDS = 12, 15


class SimulatedBatchThread:
    """The sweep's seed says how many milliseconds a fit takes."""

    def __init__(self, study: Study, work: Work, isolate: bool) -> None:
        self._plan, self._work, self._fit_seconds = study.plan, work, study.config.seed / 1000

    def report(self, seconds: float) -> Report:
        random = np.random.default_rng()
        batch = blank_batch(self._plan, self._work[: max(round(seconds / self._fit_seconds), 1)], Status.CONVERGED)
        for name in ("loss", "estimate", "seconds", "iterations", "evaluations"):
            batch.values[name][:] = 100 * random.random(batch.values[name].shape)
        # The scatter keeps the cores from reporting in step.
        time.sleep(spent := len(batch) * self._fit_seconds * random.uniform(0.7, 1.3))
        return Report(batch, 0, spent)

    def stop(self) -> None:
        pass


def simulate_workers(address: str, security: Security) -> None:
    async def serve() -> None:
        network = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "security": security}
        for _ in range(WORKERS):
            await Worker(address, nthreads=THREADS, memory_limit=0, **network)
        await asyncio.Event().wait()

    logging.disable(logging.ERROR)
    quiet = {"distributed.admin.tick.interval": "1h", "distributed.admin.system-monitor.interval": "1h"}
    with dask.config.set(LEAN_DASK | quiet), mock.patch.object(worker_cache, "BatchThread", SimulatedBatchThread):
        asyncio.run(serve())


class Tally(NamedTuple):
    seconds: float
    cpu_seconds: float
    batches: int
    fits: int


def steady_state(fit_milliseconds: int, compute: Compute) -> Tally:
    add, marks = Writer.add, list[Tally]()

    def counting_add(writer: Writer, batch: Batch | None, slack: float) -> None:
        add(writer, batch, slack)
        if batch:
            last = marks[-1] if marks else Tally(0, 0, 0, 0)
            marks.append(Tally(time.monotonic(), time.process_time(), last.batches + 1, last.fits + len(batch)))
            if marks[-1].seconds - marks[0].seconds > SETTLING_SECONDS + MEASURED_SECONDS:
                raise KeyboardInterrupt

    study = load_study(
        BOD, [*cases_of_bod(5000), "sweep.starts=10000", "sweep.starts.method=random", f"seed={fit_milliseconds}"]
    )
    counting = mock.patch.object(Writer, "add", counting_add)
    with (
        tempfile.TemporaryDirectory() as folder,
        compute.starting() as executors,
        counting,
        suppress(KeyboardInterrupt),
    ):
        driver.fill_archive(study, folder, executors, False)
    first = next(mark for mark in marks if mark.seconds - marks[0].seconds > SETTLING_SECONDS)
    return Tally(*(end - start for start, end in zip(first, marks[-1])))


def main() -> None:
    print(f"{os.cpu_count()} cores, with a load of {os.getloadavg()[0]:.1f} before the start")
    collect_garbage_rarely()  # as the command does
    security, is_met = Security.temporary(), True
    with local_scheduler(security, host=LOOPBACK) as client:
        arguments: Any = client.scheduler.address, security
        workers = multiprocessing.get_context("spawn").Process(target=simulate_workers, args=arguments, daemon=True)
        workers.start()
        client.wait_for_workers(WORKERS, timeout=300)
        for milliseconds in (100, 10):
            tally = steady_state(milliseconds, Compute(client))
            busy_cores = tally.fits * milliseconds / 1000 / tally.seconds
            cores, title = busy_cores * tally.seconds / tally.cpu_seconds, f"fits of {milliseconds} ms: "
            report(f"{title}cores kept busy, of {CORES:,}", busy_cores)
            report(f"{title}driver's and scheduler's CPU ms for each batch", 1e3 * tally.cpu_seconds / tally.batches)
            is_met &= report(f"{title}cores that would take all of one CPU", cores, "at least 1,000", cores >= 1000)
        workers.kill()
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
