"""The stages of a residual bootstrap, whose replicates are made from the best fit of replicate 0."""

import logging
from collections.abc import Iterator

import numpy as np

from fitsweep.arrays import Indices, Mask, Matrix
from fitsweep.status import Status
from fitsweep.study.base import Study
from fitsweep.study.plan import Plan
from fitsweep.study.stages import FinishedFits, Stage, Work, converged_losses, pending_fits_stage

log = logging.getLogger(__name__)

# A loss within this share of the best one is as good.
SAME_LOSS = 1e-6


def bootstrap_stages(study: Study, finished: FinishedFits) -> Iterator[Stage]:
    plan = study.plan

    def is_original(fits: Indices) -> Mask:
        return plan.position_along("replicate", plan.case_of(fits)) == 0

    def replicate_work(fits: Indices) -> Work:
        return study.work(fits, _base_estimates(plan, finished, fits))

    yield pending_fits_stage("fit", finished, study.work, is_original)
    yield Stage("withdraw", outdated=_outdated_replicates(plan, finished))
    yield pending_fits_stage("fit_replicates", finished, replicate_work)


def _outdated_replicates(plan: Plan, finished: FinishedFits) -> Iterator[Indices]:
    """Where added starts have found a better fit, the replicates made from the old one are no longer the sweep's."""
    count = 0
    for block in finished.blocks():
        is_replicate = plan.position_along("replicate", plan.case_of(block)) > 0
        fits = block[is_replicate & (finished.read("status", block) != Status.PENDING)]
        stored, current = finished.read("anchor", fits), _base_estimates(plan, finished, fits)
        outdated = fits[~np.isclose(stored, current, rtol=0, atol=0, equal_nan=True).all(axis=1)]
        count += len(outdated)
        yield outdated
    if count:
        log.info(f"The new starts improved on the fit that {count:,} bootstrap fits were made from; they are redone.")


def _base_estimates(plan: Plan, finished: FinishedFits, fits: Indices) -> Matrix:
    """For each fit, the estimate whose residuals it resamples, or NaN if no original has converged.

    The first start that reaches the best loss is taken, so that adding starts seldom changes it.
    """
    originals, rows = np.unique(plan.moved_to("replicate", 0, plan.case_of(fits)), return_inverse=True)
    candidates = plan.fits_of(originals)
    losses = converged_losses(finished.read("status", candidates), finished.read("loss", candidates))
    losses = losses.reshape(len(originals), plan.starts)
    best = losses.min(axis=1, keepdims=True)
    starts = np.argmax(losses <= best + SAME_LOSS * np.abs(best), axis=1)
    estimates = finished.read("estimate", plan.fit_number(originals, starts))
    estimates[np.isinf(best[:, 0])] = np.nan
    return estimates[rows]
