"""How long a finished fit waits until it is safe from a power cut, and what forcing the writes costs.

    python benchmarks/forced_writes.py [--turns 3] [--folder FOLDER]

The wait runs from the end of a fit on its worker until its status has been forced. The cost is the time for which the
driver is held up by the disk, as a share of the command's wall time. That overstates it, for workers go on meanwhile.
FOLDER should be on the disk in question.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

CONFIG = str(Path(__file__).parent.parent / "configs/tracer/sweep.yaml")
SWEEP, EXTENSION = "sweep.starts={count: 1500, method: random}", "sweep.starts={count: 3000, method: random}"


def stamp_fits():
    """On a worker: each fit's `seconds` becomes the time at which it ended."""
    from fitsweep.study.batch import Fitted

    Fitted.__new__ = lambda kind, fit, _, columns: tuple.__new__(kind, (fit, time.time(), columns))


def longest_waits(archive, batch_seconds):
    """In a run and in its extension, on two workers."""
    from fitsweep.api import driver
    from fitsweep.api.compute import Compute
    from fitsweep.api.run import run_sweep
    from fitsweep.archive.writer import Writer
    from fitsweep.execution import batch_size
    from fitsweep.execution.local_cluster import local_scheduler
    from fitsweep.execution.processes import LOOPBACK, WorkerProcesses

    ends, waits, longest = [], [], []

    class TimedWriter(Writer):
        def add(self, batch, slack=0.0):
            if batch:
                ends.append(batch.values["seconds"].min())
            super().add(batch, slack)

        def flush(self):
            super().flush()
            waits.extend(time.time() - end for end in ends)
            ends.clear()

    driver.Writer, batch_size.SHORTEST_BATCH_SECONDS = TimedWriter, batch_seconds
    with local_scheduler(host=LOOPBACK) as client, WorkerProcesses(2) as workers:
        workers.join_cluster({"address": client.scheduler.address, "name": "worker", "host": LOOPBACK})
        client.wait_for_workers(2)
        client.run(stamp_fits)
        for setting in (SWEEP, EXTENSION):
            run_sweep(CONFIG, archive, Compute(client), False, [setting])
            longest.append(max(waits))
            waits.clear()
    return longest


def timed_command(arguments):
    """In a process of its own: the command, which ends by printing how long the disk held it up."""
    from fitsweep import cli
    from fitsweep.archive import disk

    force, held = disk._force, []

    def timed_force(paths):
        began = time.perf_counter()
        force(paths)
        if threading.current_thread() is threading.main_thread():
            held.append(time.perf_counter() - began)

    disk._force, sys.argv = timed_force, ["fitsweep", *arguments]
    try:
        cli.main()
    finally:
        print(f"\n{sum(held)}", flush=True)


def cost(archive, *settings):
    arguments = ["run", CONFIG, "-o", str(archive), "--workers", "2", *(f"--set={one}" for one in settings)]
    began = time.perf_counter()
    command = [sys.executable, __file__, "--command", json.dumps(arguments)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - began, float(output.split()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--folder", default=".")
    parser.add_argument("--command", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.command:
        return timed_command(options.command)
    runs = {"The tracer example": ("example", ()), "13,500 fits": ("sweep", (SWEEP,))}
    runs["Extended to 27,000"] = ("sweep", (EXTENSION,))
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        for title, (name, settings) in runs.items():
            turns = [cost(Path(folder, f"{name}-{turn}.zarr"), *settings) for turn in range(options.turns)]
            wall, held = map(statistics.median, zip(*turns))
            print(f"{title}: {wall:.1f} s, of which {held:.3f} s ({held / wall:.1%}) wait for the disk.", flush=True)
        for title, seconds in (("a small cluster's", 1.0), ("a large cluster's", 3.5)):
            run, extension = longest_waits(Path(folder, f"{seconds}.zarr"), seconds)
            print(
                f"With {title} batches, a fit waits at most {run:.1f} s in a run and {extension:.1f} s in an extension."
            )


if __name__ == "__main__":
    main()
