"""Computes an archive's pending fits, stores them as they finish, and then analyses them."""

import logging
from collections.abc import Iterator

import numpy as np

from fitsweep.analysis.case_fits import read_case
from fitsweep.api.analyses import needs_analysis, store_findings
from fitsweep.api.progress import progress_bar
from fitsweep.archive.folders import Location, folder_at
from fitsweep.archive.lock import Lock
from fitsweep.archive.opening import inspect_output, prepare_archive
from fitsweep.archive.reader import Archive
from fitsweep.archive.writer import Writer
from fitsweep.arrays import Indices, Matrix
from fitsweep.cluster.systems import enclosing_job
from fitsweep.execution.dispatcher import run_fits, slack_seconds
from fitsweep.execution.local_cluster import WorkerSource
from fitsweep.execution.pending import Backlog
from fitsweep.execution.task_pool import Deployment, deployed
from fitsweep.status import Status
from fitsweep.study.base import Study
from fitsweep.study.batch import Batch

log = logging.getLogger(__name__)


def complete(study: Study, location: Location, source: WorkerSource, overwrite: bool) -> None:
    """An archive that lacks nothing is only read."""
    folder, plan = folder_at(location), study.plan
    archive = inspect_output(folder, study, overwrite)
    if archive and archive.done == plan.fits and not needs_analysis(archive):
        log.info(f"{folder.name} already holds all {plan.fits:,} fits.")
        return
    with Lock(folder) as lock:
        lock.note(**enclosing_job())
        # Connecting comes first, so that --overwrite deletes nothing for a cluster that cannot be had.
        with deployed(source(), study, source) as deployment:
            if done := prepare_archive(folder, lock, study, overwrite).done:
                log.info(f"{folder.name} already holds {done:,} of the {plan.fits:,} fits.")
            for backlog in _backlogs(folder.name, lock, study):
                _work_off(backlog, Archive(folder.name), lock, deployment)
            if needs_analysis(finished := Archive(folder.name)):
                store_findings(finished, deployment)


def _work_off(backlog: Backlog, archive: Archive, lock: Lock, deployment: Deployment) -> None:
    writer = Writer(archive, lock)
    try:
        with progress_bar(archive.plan.fits, archive.done) as progress:
            for batch in run_fits(deployment, archive.plan, backlog):
                writer.add(batch, slack_seconds(deployment.cores))
                progress.advance(len(batch or ()), deployment.cores)
                lock.note(cores=deployment.cores, fits_per_second=progress.rate)
    finally:
        writer.flush()


def _backlogs(path: str, lock: Lock, study: Study) -> Iterator[Backlog]:
    """A residual bootstrap comes in two parts, since its replicates are made from the fit of replicate 0."""
    for originals_only in (True, False) if study.resamples_residuals else (False,):
        anchors = _Anchors(Archive(path)) if study.resamples_residuals and not originals_only else None
        if anchors:
            _withdraw_outdated(Archive(path), lock, anchors)
        archive = Archive(path)
        if count := sum(map(len, _pending(archive, originals_only))):
            yield Backlog(study, _pending(archive, originals_only), count, anchors)


def _withdraw_outdated(archive: Archive, lock: Lock, anchors: "_Anchors") -> None:
    """Where added starts have found a better fit, the replicates made from the old one are no longer the sweep's."""
    plan, writer, count = archive.plan, Writer(archive, lock), 0
    for block in archive.blocks():
        is_replicate = block // plan.starts % len(plan.axes["replicate"]) > 0
        fits = block[is_replicate & (archive.read("status", block) != Status.PENDING)]
        stored, current = archive.read("anchor", fits), anchors(fits // plan.starts)
        outdated = fits[~np.isclose(stored, current, rtol=0, atol=0, equal_nan=True).all(axis=1)]
        writer.add(Batch(outdated, {"status": plan.blank("status", len(outdated))}))
        count += len(outdated)
    writer.flush()
    if count:
        log.info(f"The new starts improved on the fit that {count:,} bootstrap fits were made from; they are redone.")


def _pending(archive: Archive, originals_only: bool) -> Iterator[Indices]:
    plan = archive.plan
    for fits in archive.blocks():
        wanted = archive.read("status", fits) == Status.PENDING
        yield fits[wanted & (fits // plan.starts % len(plan.axes["replicate"]) == 0) if originals_only else wanted]


class _Anchors:
    """The first start that reaches the best loss is taken, so that adding starts seldom changes an anchor."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive

    def __call__(self, cases: Indices) -> Matrix:
        originals, position = np.unique(cases - cases % len(self._archive.plan.axes["replicate"]), return_inverse=True)
        anchors = np.full((len(originals), len(self._archive.plan.parameters)), np.nan)
        for row, original in enumerate(originals):
            fits = read_case(self._archive, original)
            if len(ranking := fits.ranking):
                losses = fits.loss[ranking]
                anchors[row] = fits.estimate[ranking[losses <= losses[0] + 1e-6 * abs(losses[0])].min()]
        return anchors[position]
