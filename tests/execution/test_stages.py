"""Sequences of fits and tasks, on either executor."""

import threading

import numpy as np
import pytest

from cluster.rig import small
from fitsweep.api.compute import Compute
from fitsweep.execution import stage_runner
from fitsweep.execution.stage_runner import run_stage
from fitsweep.study.stages import Stage, Task
from support import study_of

# The workers are threads of this process.
other_case_has_ended = threading.Event()


class NothingStored:
    def __init__(self, plan):
        self.plan = plan

    def read(self, name, fits):
        return self.plan.blank(name, len(fits))


def doubled(study, values):
    return 2 * values


def wait_for_other_case(study):
    return other_case_has_ended.wait(60)


def finish(stage, study, compute):
    with compute.executor_for(lambda: study) as executor:
        return list(filter(None, run_stage(stage, study.plan, NothingStored(study.plan), executor)))


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_sequence_is_sent_each_steps_result_and_can_draw_new_starts_from_it(client, monkeypatch, on_dask):
    monkeypatch.setattr(stage_runner, "MOST_OPEN_SEQUENCES", 2)
    study, seen = study_of(small(starts=4, values={"c": [0, 1, 2]})), {}

    def two_rounds(case):
        fits = study.plan.fits_of(case)
        first = yield study.work(fits[[2, 0, 1]])
        last = study.work(fits[3:])
        last.guesses[0] = yield Task(doubled, (first.values["estimate"][0],))
        seen[case] = first, (yield last)

    compute = Compute(client) if on_dask else Compute(in_process=True)
    batches = finish(Stage("rounds", sequences=map(two_rounds, range(3))), study, compute)
    assert sorted(np.concatenate([batch.fits for batch in batches])) == list(range(12)) and len(seen) == 3
    for case, (first, last) in seen.items():
        assert (first.fits - 4 * case).tolist() == [2, 0, 1]
        assert (last.values["guess"][0] == 2 * first.values["estimate"][0]).all()


def test_a_sequence_does_not_wait_for_another(client):
    study, waited = study_of(small(starts=5)), []

    def slow():
        waited.append((yield Task(wait_for_other_case)))

    def quick():
        for start in range(5):
            yield study.work(np.array([start]))
        other_case_has_ended.set()

    finish(Stage("rounds", sequences=[slow(), quick()]), study, Compute(client))
    assert waited == [True]


def test_fits_are_numbered_in_row_major_order():
    plan = study_of(small(starts=2, values={"c": [0, 1, 2]}, estimators=["trust_region", "bfit"], replicates=4)).plan
    cases, fits = np.arange(24).reshape(2, 3, 4), np.arange(48).reshape(2, 3, 4, 2)
    assert (plan.position_along("c", cases) == np.indices(cases.shape)[1]).all()
    assert (plan.moved_to("c", 1, cases) == cases[:, 1:2]).all()
    assert (plan.cases_at("c", 2) == cases[:, 2].ravel()).all()
    assert (plan.fits_of(cases[1, 2]) == fits[1, 2].ravel()).all()
    assert (plan.fit_number(plan.case_of(fits), plan.start_of(fits)) == fits).all()
    assert not plan.position_along("model", cases).any()
