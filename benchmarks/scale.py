"""How a run scales with its fits and its workers.

    python benchmarks/scale.py [size] [workers] [uneven]

Each part prints its figures beside their targets. The exit status is 1 if one is missed. `workers` and `uneven` go by
the clock, so they need two idle cores.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import psutil

import fitsweep
from fitsweep.api import driver
from fitsweep.api.compute import Compute
from fitsweep.api.load import load_study

CONFIGS = Path(__file__).parent.parent / "configs"
BOD, NONLINEAR = CONFIGS / "bod/sweep.yaml", CONFIGS / "nonlinear/sweep.yaml"
TURNS = 9


class Run(NamedTuple):
    """Of the fitting and storing alone, without the start and the analysis."""

    fits: int
    seconds: float
    driver_cpu: float
    workers_cpu: float
    fit_seconds: np.ndarray


def clocks() -> np.ndarray:
    children = sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())
    return np.array([time.perf_counter(), time.process_time(), children])


def measure(config: Path, settings: list[str], compute: Compute) -> Run:
    work_off, spent = driver._work_off, []

    def timed(*arguments: Any) -> None:
        began = clocks()
        work_off(*arguments)
        spent[:] = clocks() - began

    with tempfile.TemporaryDirectory() as folder, compute.starting() as source:
        with mock.patch.object(driver, "_work_off", timed):
            driver.complete(load_study(config, settings), folder, source, False)
        seconds = fitsweep.open(folder).fits.seconds.values
    return Run(seconds.size, *spent, seconds)


@contextmanager
def warm_cluster(workers: int, config: Path) -> Iterator[Compute]:
    """Its workers have done their imports and loaded their kernels."""
    with Compute(workers=workers).starting() as source:
        (client := source()).wait_for_workers(workers)
        measure(config, ["sweep.starts=2000"], compute := Compute(client))
        yield compute


def report(title: str, value: float, target: str = "", is_met: bool = True) -> bool:
    verdict = f"  {'ok' if is_met else 'MISSED'}: {target}" if target else ""
    print(f"{title:66}{value:>10,.{0 if value >= 100 else 2}f}{verdict}", flush=True)
    return is_met


def cases_of_bod(cases: int) -> list[str]:
    formula = "model.outputs.bod=shift + L*(1 - exp(-k*time))"
    return [formula, "model.constants.shift=0", f"sweep.values.shift={{from: 0, to: 1, count: {cases}}}"]


def whole_command(settings: list[str]) -> None:
    """In a process of its own, so that the peak of its memory is the driver's."""
    from fitsweep.api.run import run_sweep

    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        assert repr(run_sweep(BOD, folder, Compute(workers=2), False, settings))
        seconds = time.perf_counter() - began
    own, children = resource.getrusage(resource.RUSAGE_SELF), os.times()
    cpu = time.process_time() + children.children_user + children.children_system
    megabytes = own.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(json.dumps({"seconds": seconds, "CPU seconds, all processes": cpu, "driver's peak MB": megabytes}))


def size() -> Iterator[bool]:
    figures = []
    for cases in (100, 1000):
        command = [sys.executable, __file__, "--whole-command", *cases_of_bod(cases), "sweep.starts=1000"]
        figures.append(json.loads(subprocess.check_output(command)))
        for name, value in figures[-1].items():
            report(f"{1000 * cases:,} fits: {name}", value)
    for name in figures[0]:
        ratio = figures[1][name] / figures[0][name]
        yield report(f"ten times the fits: ratio of {name}", ratio, "at most 10", ratio <= 10)
    peak = figures[1]["driver's peak MB"]
    yield report("a million fits: driver's peak MB", peak, "under 1,000", peak < 1000)


def workers() -> Iterator[bool]:
    """One worker and two take turns, since a shared machine's speed drifts within seconds."""
    settings = ["sweep.starts=20000", "sweep.starts.method=random"]
    with warm_cluster(1, NONLINEAR) as one, warm_cluster(2, NONLINEAR) as two:
        turns = [[measure(NONLINEAR, settings, compute) for compute in (one, two)] for _ in range(TURNS)]
    for count, runs in enumerate(zip(*turns), 1):
        seconds, driver_cpu = sum(run.seconds for run in runs), sum(run.driver_cpu for run in runs)
        in_fits, all_cpu = sum(run.fit_seconds.sum() for run in runs), driver_cpu + sum(run.workers_cpu for run in runs)
        report(f"{count} worker(s): fits per second", sum(run.fits for run in runs) / seconds)
        report(f"{count} worker(s): share of their time spent in fits", in_fits / count / seconds)
        report(f"{count} worker(s): the driver's share of all CPU time", driver_cpu / all_cpu)
    speed_up = float(np.median([alone.seconds / paired.seconds for alone, paired in turns]))
    yield report(f"two workers against one, median of {TURNS}", speed_up, "at least 1.8", speed_up >= 1.8)


def uneven() -> Iterator[bool]:
    """The few slow fits come last, when batches have grown to suit the fast ones."""
    fast = ", ".join(f"fast{number}: trust_region" for number in range(30))
    settings = [
        f"sweep.estimators={{{fast}, slow: {{name: scipy, method: differential_evolution}}}}",
        "sweep.starts=60",
    ]
    with warm_cluster(2, NONLINEAR) as compute:
        measure(NONLINEAR, [*settings, "sweep.starts=2"], compute)
        run = measure(NONLINEAR, settings, compute)
    report("uneven fits: slowest against median", run.fit_seconds.max() / np.median(run.fit_seconds))
    busy = run.fit_seconds.sum() / 2 / run.seconds
    yield report("uneven fits: share of the workers' time spent in fits", busy, "at least 0.9", busy >= 0.9)


def main() -> None:
    parts = {part.__name__: part for part in (size, workers, uneven)}
    if sys.argv[1:2] == ["--whole-command"]:
        return whole_command(sys.argv[2:])
    if set(sys.argv[1:]) - parts.keys():
        sys.exit(__doc__)
    print(f"{os.cpu_count()} cores, with a load of {os.getloadavg()[0]:.1f} before the start")
    for config in (BOD, NONLINEAR):
        load_study(config)  # which compiles the kernels, if that is still to be done
    verdicts = [is_met for name in sys.argv[1:] or parts for is_met in parts[name]()]
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
