"""Loads a config, refusing whatever is wrong with it before any fitting, and sizes its sweep."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from fitsweep.analysis.candidates import list_candidates, measured_sets
from fitsweep.api.running import Given
from fitsweep.config.source import ConfigSource
from fitsweep.petab.expansion import expand_petab
from fitsweep.status import Status
from fitsweep.sweep.backlog import Backlog
from fitsweep.sweep.batch import fit_batch
from fitsweep.sweep.local_cluster import available_cores
from fitsweep.sweep.study import Study
from fitsweep.sweep.tables import read_tables

TRIAL_FITS, TRIAL_SECONDS = 24, 2.0


def load_study(given: Given, overrides: Sequence[str] = ()) -> Study:
    source = ConfigSource(given, overrides, expand_petab)
    with source.locating():
        study = Study(source.config, read_tables(source))
        study.prepare()
        if source.config.design.model_fields_set:
            case = study.case(0)
            measured_sets(study, case)
            list_candidates(study, case)
    return study


def size_up(study: Study) -> dict[str, Any]:
    """The time comes from a few fits, spread over the plan."""
    plan = study.plan
    cases, starts = np.divmod(np.random.default_rng(0).integers(plan.fits, size=TRIAL_FITS), plan.starts)
    if study.resamples_residuals:
        cases -= cases % len(plan.axes["replicate"])
    fits = np.array(list(dict.fromkeys(cases * plan.starts + starts)))
    work = Backlog(study, iter([fits]), len(fits)).take(len(fits))
    batch = fit_batch(study, work, TRIAL_SECONDS)
    seconds = batch.values["seconds"]
    return {
        "axes": {**plan.axes, "start": range(plan.starts)},
        "parameters": plan.parameters,
        "values": len(study.observations),
        "experiments": len(np.unique(study.observations.experiment)),
        "responses": study.observations.responses,
        "fits": plan.fits,
        # The first fit also pays for late imports.
        "core_seconds": plan.fits * float(seconds[len(seconds) > 1 :].mean()),
        "cores": available_cores(),
        "bytes": plan.fits * plan.bytes_per_fit,
        "trials": Counter(map(Status, batch.values["status"])),
    }
