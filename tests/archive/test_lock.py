import dataclasses
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import fitsweep
from cluster.rig import small
from fitsweep.archive import lock
from fitsweep.archive.folders import folder_at
from fitsweep.archive.lock import RECORD, Lock, last_driver
from fitsweep.archive.reader import Archive
from fitsweep.archive.root import write_group
from fitsweep.archive.writer import Writer
from fitsweep.study.batch import Batch


@pytest.fixture(scope="module")
def folder(run):
    return folder_at(run(small()).path)


@pytest.fixture(autouse=True)
def short_lease(monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.5)


def leave_record(folder, **facts):
    write_group(folder, dataclasses.asdict(last_driver(folder)) | {"state": "running", **facts}, RECORD)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_second_driver_is_refused(folder, client, cli, overwrite):
    with Lock(folder):
        with pytest.raises(fitsweep.InputError, match=r"another driver is at work here \(process \d+ of"):
            fitsweep.run(small(starts=5), folder.name, client, overwrite=overwrite)
        assert cli("status", folder.name, "--json").json()["driver"]["alive"]
    assert Archive(folder.name).done == 4 and "the last one finished" in cli("status", folder.name).out


def test_of_drivers_that_start_together_one_wins(tmp_path):
    def enter(_):
        try:
            return stack.enter_context(Lock(folder_at(tmp_path / "new")))
        except fitsweep.InputError:
            return None

    with ExitStack() as stack, ThreadPoolExecutor(8) as pool:
        assert sum(held is not None for held in pool.map(enter, range(8))) == 1


def test_a_driver_on_another_host_is_known_by_its_heartbeat(folder, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 30)
    with Lock(folder):
        monkeypatch.setattr(lock, "_process_table", lambda: "another host")
        with pytest.raises(fitsweep.InputError, match="another driver"), Lock(folder):
            pass


@pytest.mark.parametrize(
    "facts",
    [
        {"process_age": -100},  # its number now belongs to another process
        {"process_table": "another host", "heard": 0},
        {"process_table": "a host whose clock runs ahead", "heard": time.time() + 9999},
    ],
)
def test_a_dead_driver_does_not_block(folder, facts):
    leave_record(folder, **facts)
    with Lock(folder) as held:
        held.require_held()


def test_a_driver_that_was_taken_for_dead_writes_nothing_more(folder, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 60)
    archive = Archive(folder.name)
    with Lock(folder) as held:
        writer, fits = Writer(archive, held), next(archive.blocks())
        leave_record(folder, token="successor", state="finished")
        with pytest.raises(fitsweep.FitsweepError, match="has taken over"):
            writer.add(Batch(fits, {"status": archive.plan.blank("status", 4)}))
            writer.flush()
    assert Archive(folder.name).done == 4 and last_driver(folder).token == "successor"
