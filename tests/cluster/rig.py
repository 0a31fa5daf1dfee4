"""What the tests of archives, runs and clusters share."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

import fitsweep
from fitsweep.archive.reader import Archive
from support import curve, example_path

BOD = example_path("bod")
X, Y = [1, 2, 3, 4, 5, 7], [8.3, 10.3, 19.0, 16.0, 15.6, 19.8]
PARAMETERS = {"a": {"guess": 20, "bounds": [1, 100]}, "k": {"guess": 0.5, "bounds": [0.05, 5]}}


def small(**sweep):
    """A sweep whose fits take microseconds. Random starts spare each worker the import of scipy.stats."""
    count = sweep.pop("starts", 4)
    starts = {"count": count, "method": "random"} if isinstance(count, int) else count
    config = curve("c + a*(1 - exp(-k*x))", X, Y, PARAMETERS, sweep={"starts": starts, **sweep})
    config["model"]["constants"] = {"c": 0}
    return config


def numbers(archive, group=None):
    """Everything that should be the same in any run of a sweep."""
    fits = Archive(getattr(archive, "path", archive)).dataset(group)
    return fits.drop_vars("seconds", errors="ignore").drop_attrs().load()


def assert_same(archive, other):
    xr.testing.assert_identical(numbers(archive), numbers(other))


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def done(archive):
    try:
        return Archive(archive).done
    except fitsweep.InputError:
        return 0


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return outcome


def faulty_environment(faults):
    return {"PYTHONPATH": str(Path(__file__).parent / "faulty"), "FAULTS": json.dumps(faults)}


@contextmanager
def process(*arguments, **environment):
    """`python -m` in a process of its own, which does not outlive the block."""
    command = [sys.executable, "-m", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env={**os.environ, **environment}, **pipes) as running:
        try:
            yield running
        finally:
            running.kill()
