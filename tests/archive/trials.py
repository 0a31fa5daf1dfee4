"""Power cuts during real runs, and damage to each file. The tests take a sample, and benchmarks/power_cuts.py all."""

import logging
import os
import random
import shutil
import tempfile
import zipfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import fitsweep
from archive.simulated_disk import SimulatedDisk, plant, tree
from cluster.rig import small
from fitsweep.api import driver
from fitsweep.api.compute import Compute
from fitsweep.api.load import load_study
from fitsweep.api.status import archive_status
from fitsweep.api.verify import verify_archive
from fitsweep.archive import chunks, lock, writer
from fitsweep.archive.analyses import StoredAnalysis
from fitsweep.archive.damage import DamagedArchive
from fitsweep.archive.folders import is_unfinished
from fitsweep.archive.reader import Archive
from fitsweep.execution import executor
from support import curve

NAME = "sweep.zarr"


class Step(NamedTuple):
    name: str
    config: dict
    overwrite: bool = False

    def run(self, path):
        study = load_study(self.config, output=None if self.overwrite else path)
        with Compute(in_process=True).starting() as open_executor:
            driver.fill_archive(study, path, open_executor, self.overwrite)


def bootstrap(starts, **sections):
    """The first start ends in a local minimum, so further ones make the replicates of the first run outdated."""
    x = np.linspace(0, 6, 25)
    config = curve("sin(w*x)", x, np.sin(3 * x) + 0.05 * np.cos(40 * x), {"w": {"guess": 0.5, "bounds": [0, 5]}})
    return config | {"sweep": {"starts": [{"w": w} for w in (0.5, 2.9, 4.5)[:starts]], "replicates": 3}} | sections


def series(rows):
    time = np.arange(1.0, rows + 1)
    measurements = pd.DataFrame({"time": time, "y": np.exp(-0.1 * time) + 0.01 * np.cos(7 * time)})
    return {
        "model": {"odes": {"y": "-k*y"}, "initial": {"y": 1}, "start": 0},
        "parameters": {"k": {"guess": 0.3, "bounds": [0, 2]}},
        "data": {"measurements": measurements},
        "sweep": {"starts": {"count": 2, "method": "random"}},
        "track": {"window": 3},
    }


def released(folder):
    """The archive of format 1, and the step that made it."""
    zipfile.ZipFile(Path(__file__).parent / "format-1.zarr.zip").extractall(folder / NAME)
    config = small(starts=3, values={"c": [0, 1]}, subsets=["all", "each_response"], replicates=2)
    return folder / NAME, Step(
        "run", config | {"trace": True, "estimator": {"name": "trust_region", "max_iterations": 30}}
    )


RUN_AND_EXTENSION = (Step("run", bootstrap(1)), Step("extension", bootstrap(3)))
OTHER_CHANGES = (
    Step("run", bootstrap(1)),
    Step("new statistics", bootstrap(1, statistics={"level": 0.9})),
    Step("overwrite", bootstrap(2, seed=1), overwrite=True),
)
WINDOWS = (Step("track", series(6)), Step("new windows", series(15)))


@contextmanager
def small_pieces():
    """Many writes to several chunks in a short run. A driver is never found alive, and the real disk is not forced."""
    with ExitStack() as stack:
        for owner, name, value in (
            (chunks, "MOST_FITS_PER_CHUNK", 6),
            (executor, "BATCH_FITS", 2),
            (writer, "FLUSH_SECONDS", -1000),
            (lock, "BEAT_SECONDS", 1000),
            (lock.DriverRecord, "is_alive", False),
            (os, "fsync", lambda _: None),
        ):
            stack.enter_context(mock.patch.object(owner, name, value))
        yield


def finished_fits(path):
    """The bytes of each finished fit, by its coordinates."""
    archive = Archive(path)
    plan, fits = archive.plan, np.arange(archive.plan.fits)
    columns = [archive.read(name, fits).tolist() for name in plan.variables if name != "seconds"]
    return {
        (*plan.coords(plan.case_of(fit)).values(), plan.start_of(fit)): repr([one[fit] for one in columns])
        for fit in np.flatnonzero(archive.read("status", fits)).tolist()
    }


class Outcome(NamedTuple):
    fits: dict
    findings: dict

    @classmethod
    def of(cls, path):
        assert verify_archive(path).damaged == ()
        archive = Archive(path, is_whole=True)
        return cls(finished_fits(path), StoredAnalysis(archive, "analysis").read(np.arange(archive.plan.cases), repr))


class Recording:
    """Steps that were run one after another into one archive."""

    def __init__(self, steps, top):
        top.mkdir()
        self.steps, self.disk, self.ends, self.outcomes = steps, SimulatedDisk(top), [], []
        # The finished fits after each flush and each step, by the length of the log then.
        flush, self.stored = writer.Writer.flush, {0: {}}

        def noted_flush(own):
            flush(own)
            self.stored[len(self.disk.log)] = finished_fits(top / NAME)

        for step in steps:
            with self.disk.logging(), mock.patch.object(writer.Writer, "flush", noted_flush):
                step.run(top / NAME)
            self.ends.append(len(self.disk.log))
            self.outcomes.append(Outcome.of(top / NAME))
            self.stored[self.ends[-1]] = self.outcomes[-1].fits

    def last(self):
        """The archive, the step that left it so, and what it holds."""
        return self.disk.top / NAME, self.steps[-1], self.outcomes[-1]

    def require_flushes_forced(self):
        """A cut just after a flush or a run takes nothing from it."""
        for cut in self.stored:
            worst = self.disk.left_by_cut(cut, lambda: False, lambda content: b"")
            assert worst == self.disk.left_by_cut(cut, lambda: True, lambda content: content), cut

    def states(self, count, seed):
        """What `count` cuts leave: the cut and its files, for each state that differs."""
        distinct = {}
        for number in range(count):
            cut, paths = self.disk.left_by_random_cut(random.Random(f"{seed} {number}"))
            # Drafts, and empty folders within arrays, are never read: states that differ only in them count as one.
            read = {path: content for path, content in paths.items() if content is not None or path.count("/") < 2}
            key = frozenset(("draft", b"") if is_unfinished(path) else (path, read[path]) for path in read)
            distinct.setdefault((self._last_stored(cut), key), (f"cut {number} of seed {seed}", cut, paths))
        return list(distinct.values())

    def _last_stored(self, cut):
        return max(time for time in self.stored if time <= cut)

    def require_recovery(self, title, cut, paths):
        """No file is damaged, no fit is wrong, none that was flushed is lost, and the run ends as an unbroken one."""
        step = next(step for step, end in enumerate(self.ends) if cut <= end)
        before, after = self.outcomes[step - 1].fits if step else {}, self.outcomes[step]
        with tempfile.TemporaryDirectory() as folder, described(title):
            plant(paths, top := Path(folder, "top"))
            try:
                assert verify_archive(top / NAME).damaged == ()
                fits = finished_fits(top / NAME)
            except fitsweep.InputError as error:
                is_vacant = all(content is None or is_unfinished(path) for path, content in paths.items())
                assert is_vacant or "never finished being laid out" in str(error)
                fits = {}
            assert all(values in (before.get(fit), after.fits.get(fit)) for fit, values in fits.items())
            flushed = self.stored[self._last_stored(cut)]
            if not (self.steps[step].overwrite and flushed == before):
                assert all(fit in fits for fit, values in flushed.items() if values == after.fits[fit])
            self.steps[step].run(top / NAME)
            assert Outcome.of(top / NAME) == after
            assert not any(is_unfinished(path) or "staging" in path for path in tree(top) if "last-run" not in path)


@contextmanager
def described(title):
    try:
        yield
    except BaseException as error:
        error.add_note(title)
        raise


def change_a_bit(content):
    """In metadata, of the last digit, which leaves it readable."""
    digits = [place for place, byte in enumerate(content) if content.startswith(b"{") and chr(byte).isdigit()]
    place = digits[-1] if digits else len(content) - 1
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


HARMS = {
    "empty": lambda file: file.write_bytes(b""),
    "truncate": lambda file: file.write_bytes(file.read_bytes()[: file.stat().st_size // 2]),
    "delete": lambda file: file.unlink(),
    "change": lambda file: file.write_bytes(change_a_bit(file.read_bytes())),
}


def files_of(path):
    return sorted(name for name, content in tree(Path(path)).items() if content is not None)


@contextmanager
def warnings_logged():
    messages, handler = [], logging.Handler(logging.WARNING)
    handler.emit = lambda record: messages.append(record.getMessage())
    logging.getLogger("fitsweep").addHandler(handler)
    try:
        yield messages
    finally:
        logging.getLogger("fitsweep").removeHandler(handler)


def require_outcome(path, original, expected):
    outcome = Outcome.of(path)
    if expected.findings:
        assert outcome == expected
    else:  # a released archive, whose fits are computed again by today's code
        assert outcome.fits.keys() == expected.fits.keys()
        assert fitsweep.open(path).best().loss.values == pytest.approx(fitsweep.open(original).best().loss.values)


def require_repair(original, step, expected, file, harm):
    """The file is named by `verify`, by a reader and by the run. Returns whether that could repair it."""
    with tempfile.TemporaryDirectory() as folder, described(f"{harm} {file}"):
        path = shutil.copytree(original, Path(folder, NAME))
        HARMS[harm](path / file)
        if file.startswith("last-run/"):  # which may as well be absent
            archive_status(path)
            step.run(path)
            require_outcome(path, original, expected)
            return True
        assert [one.file for one in verify_archive(path).damaged] == [file]
        with warnings_logged() as messages:
            try:
                is_complete = fitsweep.open(path).complete
                assert (
                    is_complete != file.startswith("status/") and finished_fits(path).items() <= expected.fits.items()
                )
            except fitsweep.InputError as error:
                messages.append(str(error))
        assert f" {file} is " in messages[0]
        with warnings_logged() as messages:
            try:
                step.run(path)
            except fitsweep.InputError as error:
                assert f" {file} is " in str(error) and "--overwrite" in str(error)
                step._replace(overwrite=True).run(path)
                assert verify_archive(path).intact
                return False
        assert any(f" {file} is " in message for message in messages)
        require_outcome(path, original, expected)
        return True


def require_repair_after_cut(original, step, expected, seed):
    """Several files are damaged at once, and the power is cut during the run that repairs them."""
    chance = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder, described(f"repair {seed}"):
        disk, paths = SimulatedDisk(folder), tree(original)
        files = [file for file in files_of(original) if not file.startswith("root-copy/")]
        paths |= dict.fromkeys(chance.sample(files, 4), b"")
        with disk.logging():
            plant(paths, Path(folder, NAME))
            disk.force_all()
            began = len(disk.log)
            step.run(Path(folder, NAME))
        plant(disk.left_by_random_cut(chance, began)[1], top := Path(folder, "after"))
        with suppress(DamagedArchive):
            assert finished_fits(top / NAME).items() <= expected.fits.items()
        step.run(top / NAME)
        assert Outcome.of(top / NAME) == expected
