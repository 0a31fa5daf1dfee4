"""A seeded sample of what benchmarks/power_cuts.py tries."""

import copy
import random

import pytest

from archive import trials


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    with trials.small_pieces():
        yield trials.Recording(trials.RUN_AND_EXTENSION, tmp_path_factory.mktemp("disk") / "top")


def test_a_cut_takes_nothing_that_was_flushed(recording):
    recording.require_flushes_forced()


@pytest.mark.slow
def test_a_run_and_an_extension_resume_after_a_cut(recording):
    states = recording.states(10, seed=0)
    assert {cut <= recording.ends[0] for _, cut, _ in states} == {True, False}
    for state in states:
        recording.require_recovery(*state)


def test_the_simulation_finds_writes_that_are_not_forced(recording):
    careless = copy.copy(recording)
    careless.disk = copy.copy(recording.disk)
    careless.disk.log = [event._replace(node=-1) if event.kind == "force" else event for event in recording.disk.log]
    with pytest.raises(AssertionError):
        careless.require_flushes_forced()
    with pytest.raises(AssertionError):
        careless.require_recovery(*careless.states(10, seed=0)[0])


def test_a_repair_that_is_cut_short_is_finished_by_the_next(recording):
    trials.require_repair_after_cut(*recording.last(), seed=0)


@pytest.mark.parametrize("harm", trials.HARMS)
def test_a_damaged_file_is_named_and_repaired(recording, harm):
    path, step, expected = recording.last()
    for file in random.Random(harm).sample(trials.files_of(path), 2):
        assert trials.require_repair(path, step, expected, file, harm)
