"""Sizes a sweep, from a few trial fits."""

from collections import Counter
from typing import Any

import numpy as np

from fitsweep.errors import listing
from fitsweep.execution.local_cluster import available_cores
from fitsweep.execution.pending import Backlog
from fitsweep.status import Status
from fitsweep.study.base import Study
from fitsweep.study.batch import fit_batch
from fitsweep.text import count_of

TRIAL_FITS, TRIAL_SECONDS = 24, 2.0


def size_up(study: Study) -> dict[str, Any]:
    """The time comes from a few fits, spread over the plan."""
    plan = study.plan
    cases, starts = np.divmod(np.random.default_rng(0).integers(plan.fits, size=TRIAL_FITS), plan.starts)
    if study.resamples_residuals:
        cases -= cases % len(plan.axes["replicate"])
    cases *= not study.config.track
    fits = np.array(list(dict.fromkeys(cases * plan.starts + starts)))
    work = Backlog(study, iter([fits]), len(fits)).take(len(fits))
    batch = fit_batch(study, work, TRIAL_SECONDS)
    seconds = batch.values["seconds"]
    return {
        "axes": {**plan.axes, "start": range(plan.starts)},
        "parameters": plan.parameters,
        "aim": _aim(study),
        "fits": plan.fits,
        # The first fit also pays for late imports.
        "core_seconds": plan.fits * float(seconds[len(seconds) > 1 :].mean()),
        "cores": available_cores(),
        "bytes": plan.fits * plan.bytes_per_fit,
        "trials": Counter(map(Status, batch.values["status"])),
        "messages": sorted(set(batch.values.get("message", ())) - {""}),
    }


def _aim(study: Study) -> str:
    names = listing(study.plan.parameters, 12) or "no parameter"
    if not study.config.is_fit:
        return f"It minimises {'the cost' if study.config.river else 'its goal'} over {names}."
    observed = study.observations
    experiments = count_of(len(np.unique(observed.experiment)), "experiment")
    return f"It fits {names} to {count_of(len(observed), 'value')} of {listing(observed.responses)} in {experiments}."
