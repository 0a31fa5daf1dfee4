"""Sizes a sweep, from a few trial fits."""

from collections import Counter
from typing import Any

import numpy as np

from fitsweep.api.trial_fits import trial_fits
from fitsweep.errors import listing
from fitsweep.execution.local_cluster import available_cores
from fitsweep.status import Status
from fitsweep.study.base import Study
from fitsweep.text import count_of


def size_up(study: Study) -> dict[str, Any]:
    """The time comes from a few fits, spread over the plan."""
    plan, batch = study.plan, trial_fits(study)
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
