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
import traceback
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from archive import trials
from fitsweep.api.analyses import design_archive, profile_archive
from fitsweep.api.compute import Compute
from fitsweep.archive.reader import Archive
from fitsweep.startup import collect_garbage_rarely

HARMS = ("empty", "truncate", "delete")
# The first release kept no copy of its config, and no checksum by which to know its measurements again.
BEYOND_REPAIR = {"zarr.json", "data/measurements/numbers/c/0/0"}

# Forked processes find these here, so that no archive has to be sent to them.
jobs = []
failures = []


def do(number):
    """The job's result, and the traceback if it failed."""
    try:
        return jobs[number](), ""
    except Exception:
        return None, traceback.format_exc()


def do_all(new_jobs, processes):
    jobs[:] = new_jobs
    with multiprocessing.get_context("fork").Pool(processes) as pool:
        results, tracebacks = zip(*pool.map(do, range(len(jobs)), chunksize=4))
    failures.extend(filter(None, tracebacks))
    print(*filter(None, tracebacks), end="", sep="\n", file=sys.stderr)
    return results


def cut_power(steps, top, cuts, options):
    recording = trials.Recording(steps, top)
    recording.require_flushes_forced()
    states = recording.states(cuts, options.seed)
    do_all([functools.partial(recording.require_recovery, *state) for state in states], options.processes)
    names, events = ", ".join(step.name for step in steps), recording.ends[-1]
    print(f"{names}: {cuts:,} cuts among {events:,} events left {len(states)} states.", flush=True)
    return recording


def cut_repairs(recording, cuts, options):
    repair = functools.partial(trials.require_repair_after_cut, *recording.last())
    do_all([functools.partial(repair, f"{options.seed} {number}") for number in range(cuts)], options.processes)
    print(f"repair: {cuts} cuts, each after damage to four files.", flush=True)


def damage_each_file(title, path, step, expected, options, harms=HARMS, beyond_repair=()):
    cases = [(file, harm) for file in trials.files_of(path) for harm in harms]
    new_jobs = [functools.partial(trials.require_repair, path, step, expected, *case) for case in cases]
    repaired = do_all(new_jobs, options.processes)
    refused = [file for (file, _), is_whole in zip(cases, repaired) if is_whole is False]
    rest = f"; it names the file for {', '.join(sorted(set(refused)))}" if refused else ""
    print(f"{title}: of {len(cases)} damaged copies, `run` repairs {repaired.count(True)}{rest}.", flush=True)
    failures.extend(file for file in refused if file not in beyond_repair)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("cuts", 1000), ("seed", 0), ("processes", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options, began = parser.parse_args(), time.monotonic()
    collect_garbage_rarely()
    logging.getLogger("fitsweep").addHandler(logging.NullHandler())
    with tempfile.TemporaryDirectory() as name, trials.small_pieces():
        folder, fewer = Path(name), max(options.cuts // 20, 1)
        bootstrap = cut_power(trials.RUN_AND_EXTENSION, folder / "bootstrap", options.cuts, options)
        cut_power(trials.OTHER_CHANGES, folder / "others", fewer, options)
        windows = cut_power(trials.WINDOWS, folder / "windows", fewer, options)
        cut_repairs(bootstrap, fewer, options)
        path, step, expected = bootstrap.last()
        profile_archive(Archive(path), None, {}, Compute(in_process=True))
        design_archive(Archive(path), {})
        damage_each_file("A bootstrap", path, step, expected, options)
        damage_each_file("A tracked series", *windows.last(), options, harms=("delete",))
        path, step = trials.released(folder)
        expected = trials.Outcome(trials.finished_fits(path), {})
        damage_each_file("A released archive", path, step, expected, options, ("empty", "delete"), BEYOND_REPAIR)
    if failures:
        sys.exit(f"FAILED: {len(failures)} trials.")
    print(f"Every trial passed, in {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    main()
