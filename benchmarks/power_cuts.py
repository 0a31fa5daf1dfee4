"""Simulated power cuts during real runs, and damage to each file of an archive in turn. See tests/archive/trials.py.

python benchmarks/power_cuts.py [--cuts 1000] [--seed 0] [--processes 2]
"""

import argparse
import functools
import logging
import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from archive import trials
from fitsweep.startup import collect_garbage_rarely

HARMS = ("empty", "truncate", "delete")
# The first release kept no copy of its config, and no checksum by which to know its measurements again.
BEYOND_REPAIR = {"zarr.json", "data/measurements/numbers/c/0/0"}

# Forked processes find these here, so that no archive has to be sent to them.
jobs = []


def do(number):
    return jobs[number]()


def do_all(new_jobs, processes):
    jobs[:] = new_jobs
    with multiprocessing.get_context("fork").Pool(processes) as pool:
        return pool.map(do, range(len(jobs)), chunksize=4)


def cut_power(steps, top, cuts, options):
    recording = trials.Recording(steps, top)
    recording.require_flushes_forced()
    states = recording.states(cuts, options.seed)
    do_all([functools.partial(recording.require_recovery, *state) for state in states], options.processes)
    names, events = ", ".join(step.name for step in steps), recording.ends[-1]
    print(f"{names}: {cuts:,} cuts among {events:,} events left {len(states)} states, and all resumed.", flush=True)
    return recording


def damage_each_file(title, path, step, expected, options):
    cases = [(file, harm) for file in trials.files_of(path) for harm in HARMS]
    new_jobs = [functools.partial(trials.require_repair, path, step, expected, *case) for case in cases]
    refused = [file for (file, _), is_whole in zip(cases, do_all(new_jobs, options.processes)) if not is_whole]
    rest = f"; it names the file for {', '.join(sorted(set(refused)))}" if refused else ""
    print(f"{title}: of {len(cases)} kinds of damage, `run` repairs {len(cases) - len(refused)}{rest}.", flush=True)
    return refused


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("cuts", 1000), ("seed", 0), ("processes", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options, began = parser.parse_args(), time.monotonic()
    collect_garbage_rarely()
    logging.getLogger("fitsweep").addHandler(logging.NullHandler())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with trials.small_pieces():
            bootstrap = cut_power(trials.RUN_AND_EXTENSION, folder / "bootstrap", options.cuts, options)
            cut_power(trials.OTHER_CHANGES, folder / "others", options.cuts // 20, options)
            cut_power(trials.WINDOWS, folder / "windows", options.cuts // 20, options)
            path, step, expected = bootstrap.disk.top / trials.NAME, bootstrap.steps[-1], bootstrap.outcomes[-1]
            if damage_each_file("A new archive", path, step, expected, options):
                sys.exit("FAILED: any one file of a new archive has to be repaired.")
            path, step = trials.released(folder)
            expected = trials.Outcome(trials.finished_fits(path), {})
            refused = damage_each_file("A released archive", path, step, expected, options)
            if not set(refused) <= BEYOND_REPAIR:
                sys.exit(f"FAILED: only {sorted(BEYOND_REPAIR)} of a released archive may be beyond repair.")
    print(f"That took {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    main()
