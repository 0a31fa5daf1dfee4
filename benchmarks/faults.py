"""Kills drivers and workers at random moments, and checks that nothing is lost, repeated or changed.

    python benchmarks/faults.py [--rounds N] [--seed S]

A round runs a sweep, and then a larger one into the same archive, each with a fault, and then finishes the larger.
After every fault the archive has to open, to hold every fit that it held before with the very time that the fit took
then, and to agree bit for bit with an unbroken run. Round i has the seed S + i, which fixes its faults.
"""

import argparse
import errno
import itertools
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import xarray as xr

from fitsweep import InputError, cli
from fitsweep.api import driver, load, results  # noqa: F401
from fitsweep.archive import chunks, writer
from fitsweep.archive.reader import Archive
from fitsweep.execution import batch_size
from fitsweep.execution.local_cluster import local_scheduler
from fitsweep.execution.processes import LOOPBACK, WorkerProcesses

CONFIG = Path(__file__).parent.parent / "configs/tracer/sweep.yaml"
SMALLER = ("sweep.starts.count=100", "sweep.values.delay=[0.1, 0.2]")
LARGER = ("sweep.starts.count=150", "sweep.values.delay=[0.1, 0.15, 0.2]")
SIGNALS = {"SIGKILL": signal.SIGKILL, "SIGTERM": signal.SIGTERM, "Ctrl-C": signal.SIGINT}
EXIT_STATUS = {"SIGKILL": -signal.SIGKILL, "SIGTERM": 130, "Ctrl-C": 130, "full disk": 1, "killed worker": 0}
FILE_CHANGES = ("os.rename", "os.link", "os.remove", "os.rmdir")
LONGEST_RUN_SECONDS = 300

# Drivers are forked from this process, with their imports done, which would otherwise take most of the time.
drivers = multiprocessing.get_context("fork")
# Short batches, small chunks and frequent writes put many chances to go wrong into a short run.
batch_size.SHORTEST_BATCH_SECONDS = batch_size.LONGEST_BATCH_SECONDS = 0.05
writer.FLUSH_SECONDS, chunks.MOST_FITS_PER_CHUNK = 0.1, 300


class Fault(NamedTuple):
    """It strikes `seconds` after the driver's change number `change` to a file of the archive."""

    kind: str
    change: int
    seconds: float = 0.0


class Cluster(NamedTuple):
    address: str
    process: int


class Shared(NamedTuple):
    changes: Any
    first_chunk: Any
    has_struck: Any


def drive(arguments: list[str], archive: Path, fault: Fault | None, workers: int, shared: Shared) -> None:
    """In the driver's process. `workers` is the process whose children are the workers, or 0 for its own."""
    changes, main_thread = itertools.count(1), threading.get_ident()

    def strike(kind: str) -> None:
        shared.has_struck.value = True
        if kind in SIGNALS:
            signal.pthread_kill(main_thread, SIGNALS[kind])
        elif kind == "killed worker":
            for child in psutil.Process(workers or None).children():
                with suppress(psutil.Error):
                    if "fitsweep.execution.local_worker" in child.cmdline():
                        return child.kill()

    def strike_in_time(fault: Fault) -> None:
        if fault.seconds:
            timer = threading.Timer(fault.seconds, strike, (fault.kind,))
            timer.daemon = True
            timer.start()
        else:
            strike(fault.kind)

    def watch(event: str, details: tuple[Any, ...]) -> None:
        if event in FILE_CHANGES and str(archive) in (path := str(details[0])) and "last-run" not in path:
            change = shared.changes.value = next(changes)
            if f"{archive}/loss/c/" in path and event == "os.rename" and not shared.first_chunk.value:
                shared.first_chunk.value = change
            if fault and change == fault.change:
                strike_in_time(fault)
        is_write = event == "open" and str(archive) in str(details[0]) and "w" in str(details[1])
        if is_write and fault and fault.kind == "full disk" and shared.has_struck.value:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    sys.addaudithook(watch)
    with open(archive.with_suffix(".log"), "a") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.argv = ["fitsweep", *arguments]
    try:
        cli.main()
    except SystemExit as end:
        sys.stdout.flush()
        os._exit(end.code if isinstance(end.code, int) else 0)


def run(archive: Path, sweep: tuple[str, ...], cluster: Cluster | None, fault: Fault | None = None) -> Shared:
    arguments = ["run", str(CONFIG), "-o", str(archive), "--set=sweep.starts.method=random"]
    arguments += [f"--set={setting}" for setting in sweep]
    arguments += ["--scheduler", cluster.address] if cluster else ["--workers", "2"]
    shared = Shared(*(drivers.RawValue("i", 0) for _ in Shared._fields))
    child = drivers.Process(target=drive, args=(arguments, archive, fault, cluster.process if cluster else 0, shared))
    child.start()
    child.join(LONGEST_RUN_SECONDS)
    child.kill()
    # A fault may come too late to do harm.
    allowed = (0, EXIT_STATUS[fault.kind]) if fault and shared.has_struck.value else (0,)
    log = archive.with_suffix(".log").read_text()
    require(child.exitcode in allowed and "Traceback" not in log, f"{fault} gave status {child.exitcode}:\n{log}")
    return shared


def require(condition: Any, failure: str) -> None:
    if not condition:
        raise SystemExit(f"FAILED: {failure}")


def stored_fits(archive: Path) -> dict[tuple[Any, ...], tuple[bytes, float]]:
    """The bytes of each finished fit's numbers and the time that it took, by its coordinates."""
    try:
        fits = Archive(archive).dataset().load()
    except InputError as error:
        require("never finished" in str(error) or not list(archive.glob("*/zarr.json")), str(error))
        return {}
    arrays = {name: fits[name].values for name in sorted(map(str, fits.data_vars))}
    seconds, delays = arrays.pop("seconds"), fits.delay.values
    return {
        (delays[case], start): (
            b"".join(array[case, start].tobytes() for array in arrays.values()),
            seconds[case, start],
        )
        for case, start in zip(*arrays["status"].nonzero())
    }


def draw_fault(chance: random.Random, clean: Shared) -> Fault:
    """At one of the changes that a clean run makes, or while the fits are being computed."""
    kind = chance.choice([*EXIT_STATUS, "SIGKILL"])
    first_chunk, changes = clean.first_chunk.value, clean.changes.value
    if kind == "killed worker":
        return Fault(kind, first_chunk - 1, chance.uniform(0.001, 0.1))
    if chance.random() < 0.3:
        return Fault(kind, first_chunk - 1, chance.uniform(0.001, 0.5))
    return Fault(kind, chance.randint(*chance.choice([(1, first_chunk), (first_chunk, changes)])))


def analysis(archive: Path) -> xr.Dataset:
    return Archive(archive).dataset("analysis").drop_attrs().load()


def play(rounds: int, seed: int, folder: Path, cluster: Cluster) -> Counter[str]:
    clean, tally = folder / "clean.zarr", Counter[str]()
    run(clean, LARGER, cluster)
    expected, expected_analysis = stored_fits(clean), analysis(clean)
    rehearsals = {sweep: run(folder / "rehearsal.zarr", sweep, cluster) for sweep in (SMALLER, LARGER)}
    for number in range(seed, seed + rounds):
        chance, archive, before = random.Random(number), folder / f"{number}.zarr", {}
        faults = [draw_fault(chance, rehearsals[sweep]) for sweep in (SMALLER, LARGER)]
        is_local = chance.random() < 0.05
        print(f"seed {number}:", *faults, "on local workers" if is_local else "", file=sys.stderr, flush=True)
        for sweep, fault in zip((SMALLER, LARGER, LARGER), (*faults, None)):
            if run(archive, sweep, None if is_local and fault else cluster, fault).has_struck.value and fault:
                tally[fault.kind] += 1
                if (archive / "staging").exists():
                    tally["(of these, in an extension)"] += 1
            now = stored_fits(archive)
            require(before.items() <= now.items(), "a stored fit was lost or computed again")
            require(all(numbers == expected[fit][0] for fit, (numbers, _) in now.items()), "a fit's numbers differ")
            before = now
        require(before.keys() == expected.keys(), "fits are missing")
        require(analysis(archive).identical(expected_analysis), "the analysis differs")
        require(not (archive / "staging").exists(), "an extension was left unfinished")
        shutil.rmtree(archive)
    return tally


def serve(pipe: Any) -> None:
    with local_scheduler(host=LOOPBACK) as client, WorkerProcesses(2) as workers:
        workers.join_cluster({"address": client.scheduler.address, "name": "worker", "host": LOOPBACK})
        pipe.send(Cluster(client.scheduler.address, os.getpid()))
        pipe.recv()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options, began = parser.parse_args(), time.monotonic()
    load.load_study(CONFIG, ["sweep.starts.method=random"])
    ours, theirs = drivers.Pipe()
    (server := drivers.Process(target=serve, args=(theirs,), daemon=True)).start()
    with tempfile.TemporaryDirectory() as folder:
        tally = play(options.rounds, options.seed, Path(folder), ours.recv())
    ours.send("stop")
    server.join()
    for kind, count in sorted(tally.items(), key=lambda item: item[0].startswith("(")):
        print(f"{count:4} {kind}")
    print(f"{options.rounds} rounds in {time.monotonic() - began:.0f} s: no fit was lost, repeated or changed.")


if __name__ == "__main__":
    main()
