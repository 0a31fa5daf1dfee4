"""How fits are shared out, and what happens when fits and workers misbehave."""

import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

import fitsweep
from cluster.rig import assert_same, done, eventually, faulty_environment, numbers, small
from fitsweep.estimators.chain import Chain
from fitsweep.execution import batch_size, batch_thread, crash_isolation
from fitsweep.execution.dask_executor import DaskExecutor
from fitsweep.execution.pending import Pending
from fitsweep.execution.task_pool import Call, Outcome
from fitsweep.status import Status
from fitsweep.study.batch import as_batch, blank_batch, fit_each
from fitsweep.study.stages import Work
from support import as_config, study_of

LIMITED = {"estimator": {"name": "trust_region", "max_seconds": 0.5}}


@pytest.fixture
def held_fit(monkeypatch):
    """Start 2 does not end until this is set."""
    release, fit = threading.Event(), Chain.fit

    def waiting_fit(self, guess, seed):
        assert seed[-1] != 2 or release.wait(120)
        return fit(self, guess, seed)

    monkeypatch.setattr(Chain, "fit", waiting_fit)
    yield release
    release.set()


def misbehave(monkeypatch, faults):
    for name, value in faulty_environment(faults).items():
        monkeypatch.setenv(name, value)


def test_the_numbers_do_not_depend_on_workers_or_batches(run, client, tmp_path, monkeypatch):
    config = as_config("tracer", sweep={"starts": {"count": 7, "method": "random"}, "values": {"delay": [0.1, 0.2]}})
    whole = run(config)
    assert_same(fitsweep.run(config, tmp_path / "one", workers=1), whole)
    for size in (1, 5):
        monkeypatch.setattr(batch_size.BatchSizer, "size", lambda *_, size=size: size)
        assert_same(fitsweep.run(config, tmp_path / str(size), client), whole)


def test_a_slow_fit_holds_up_neither_the_fits_before_it_nor_those_after(client, tmp_path, held_fit):
    driver = threading.Thread(target=fitsweep.run, args=(small(starts=40), tmp_path, client))
    driver.start()
    eventually(lambda: done(tmp_path) == 39)
    held_fit.set()
    driver.join()
    assert done(tmp_path) == 40


def test_a_fit_that_ignores_its_time_limit_is_marked(client, tmp_path, held_fit, monkeypatch, caplog):
    monkeypatch.setattr(crash_isolation, "OVERRUN_SECONDS", 0)
    status = fitsweep.run(small(starts=8) | LIMITED, tmp_path, client).fits.status.values
    assert status.tolist() == [1, 1, Status.TIME_LIMIT, 1, 1, 1, 1, 1] and "keeps a core busy" in caplog.text


def test_a_fit_that_kills_its_worker_is_marked_and_its_batch_mates_finish(run, tmp_path, monkeypatch):
    expected = numbers(run(small(starts=12))).drop_sel(start=5)
    misbehave(monkeypatch, {5: "crash"})
    fits = numbers(fitsweep.run(small(starts=12), tmp_path, workers=1))
    assert fits.status[5] == Status.CRASHED and np.isnan(fits.loss[5]) and np.isfinite(fits.guess[5]).all()
    assert fits.drop_sel(start=5).identical(expected)


def test_isolation_ends_a_fit_that_hangs(monkeypatch):
    misbehave(monkeypatch, {1: "hang"})
    monkeypatch.setattr(crash_isolation, "OVERRUN_SECONDS", 0)
    study = study_of(small(starts=2) | LIMITED)
    first, second = crash_isolation.IsolatedFits(study, Work(np.arange(2), study.starts.draw(0))).results()
    assert (first.fit.status, second) == (Status.CONVERGED, Status.TIME_LIMIT)


def test_isolation_blames_no_fit_for_a_process_that_cannot_start(monkeypatch):
    study = study_of(small(starts=1))
    monkeypatch.setattr(sys, "executable", "false")
    with pytest.raises(fitsweep.FitsweepError, match="cannot start a process"):
        list(crash_isolation.IsolatedFits(study, Work(np.arange(1), study.starts.draw(0))).results())


def fit_all(pool, study):
    count = study.plan.fits
    return DaskExecutor(pool, study.plan).run(Pending("fit", [study.work(np.arange(count))], count))


class DyingCluster:
    """One core, which is lost, child process and all, whenever `dies` says so of the fits that it is given."""

    cores = 1

    def __init__(self, study, dies):
        self.study, self.dies, self.task = study, dies, None

    is_busy = property(lambda self: self.task is not None)
    has_idle_core = property(lambda self: self.task is None)

    def submit(self, tag, *_, **__):
        self.task = Call("worker", "fit", tag, 0)

    def wait(self):
        task, self.task = self.task, None
        if task is None or self.dies((work := task.tag.work).fits):
            return task and Outcome(task, is_lost=True)
        batch = as_batch(self.study.plan, work, [result for result in fit_each(self.study, work) if result])
        return Outcome(task, batch_thread.Report(batch, 0, 1.0))


@pytest.mark.parametrize("culprits", [[], [0], [13, 14, 49]])
def test_only_a_fit_that_takes_its_whole_worker_down_again_and_again_is_blamed(culprits):
    study, deaths = study_of(small(starts=50)), SimpleNamespace(by_chance=6)

    def dies(fits):
        deaths.by_chance -= 1
        return deaths.by_chance >= 0 or np.isin(fits, culprits).any()

    batches = list(filter(None, fit_all(DyingCluster(study, dies), study)))
    fits, status = (np.concatenate(part) for part in zip(*((one.fits, one.values["status"]) for one in batches)))
    assert sorted(fits) == list(range(50)) and sorted(fits[status == Status.CRASHED]) == culprits


class ClockedCluster:
    """Two cores on a clock of their own. Fits from number `first_slow` on take 0.4 s, and those before it 0.1 ms."""

    cores = 2

    def __init__(self, plan, first_slow):
        self.plan, self.first_slow, self.now, self.running = plan, first_slow, 0.0, []

    is_busy = property(lambda self: bool(self.running))
    has_idle_core = property(lambda self: len(self.running) < self.cores)

    def submit(self, tag, *_, **__):
        ends = np.cumsum(np.where(tag.work.fits < self.first_slow, 1e-4, 0.4))
        done = min(np.searchsorted(ends, batch_size.batch_seconds(self.cores)) + 1, len(ends))
        report = batch_thread.Report(blank_batch(self.plan, tag.work[:done], Status.CONVERGED), 0, ends[done - 1])
        self.running.append((self.now + report.seconds, Outcome(Call("worker", "fit", tag, 0), report)))

    def wait(self):
        self.running.sort(key=lambda item: item[0])
        if self.running:
            self.now, outcome = self.running.pop(0)
            return outcome


def test_slow_fits_that_follow_fast_ones_are_shared_out():
    study = study_of(small(starts=2060))
    cluster = ClockedCluster(study.plan, first_slow=2000)
    batches = fit_all(cluster, study)
    assert sum(map(len, filter(None, batches))) == 2060
    assert cluster.now < 1.1 * (2000 * 1e-4 + 60 * 0.4) / cluster.cores


def test_scattered_fits_are_joined_into_full_batches():
    study = study_of(small(starts=9))
    pending = Pending("fit", map(study.work, [np.array([0, 1]), np.arange(0), np.array([4]), np.array([6, 7, 8])]), 6)
    pending.add_fits(pending.take_fits(2)[1:])
    work = pending.take_fits(4)
    assert work.fits.tolist() == [1, 4, 6, 7] and (work.guesses == study.starts.draw(0)[work.fits]).all()
    assert pending.take_fits(4).fits.tolist() == [8] and not pending


def test_an_error_in_a_fit_stops_the_run_and_frees_the_archive(client, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Chain, "fit", lambda *_: 1 / 0)
        fitsweep.run(small(), tmp_path, client)
    assert fitsweep.run(small(), tmp_path, client).complete
