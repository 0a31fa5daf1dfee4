"""Runs a study's stages, stores their fits as they finish, and then has them analysed."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from fitsweep.api.analyses import needs_analysis, store_findings
from fitsweep.api.compute import OpenExecutor
from fitsweep.api.progress import progress_bar
from fitsweep.archive.analyses import StoredAnalysis
from fitsweep.archive.folders import CannotWrite, Folder, Location, folder_at
from fitsweep.archive.lock import Lock
from fitsweep.archive.opening import inspect_output, prepare_archive
from fitsweep.archive.reader import Archive
from fitsweep.archive.writer import Writer
from fitsweep.arrays import Indices
from fitsweep.cluster.systems import enclosing_job
from fitsweep.execution.batch_size import slack_seconds
from fitsweep.execution.executor import Executor
from fitsweep.execution.stage_runner import run_stage
from fitsweep.study.base import Study
from fitsweep.study.batch import Batch
from fitsweep.study.stages import Stage

log = logging.getLogger(__name__)


def fill_archive(study: Study, location: Location, open_executor: OpenExecutor, overwrite: bool) -> None:
    """Compute and store whatever the archive lacks. One that lacks nothing, and is not damaged, is only read."""
    folder, plan = folder_at(location), study.plan
    archive = inspect_output(folder, study, overwrite)
    is_complete = archive is not None and archive.done == plan.fits
    if archive and is_complete and not needs_analysis(archive):
        log.info(f"{folder.name} already holds all {plan.fits:,} fits.")
        return
    with ExitStack() as stack:
        try:
            lock = stack.enter_context(driver_lock(folder))
        except CannotWrite as error:
            if not is_complete:
                raise
            log.warning(f"{folder.name} holds all {plan.fits:,} fits, but is not analysed again. {error}")
            return
        # Connecting comes first, so that --overwrite deletes nothing for a cluster that cannot be had.
        executor = stack.enter_context(open_executor(study))
        archive = prepare_archive(folder, lock, study, overwrite)
        if archive.done:
            log.info(f"{folder.name} already holds {archive.done:,} of the {plan.fits:,} fits.")
        archive = run_stages(study, archive, lock, executor)
        if needs_analysis(archive):
            if StoredAnalysis(archive, "analysis"):
                log.info("Its analysis is that of an earlier release, which checked less, so it is done again.")
            store_findings(archive, executor)


@contextmanager
def driver_lock(folder: Folder) -> Iterator[Lock]:
    """The archive's lock, with a note of the batch job that this process runs in, if any."""
    with Lock(folder) as lock:
        lock.note(**enclosing_job())
        yield lock


def run_stages(study: Study, archive: Archive, lock: Lock, executor: Executor) -> Archive:
    """Run every stage into the archive, and return a view of it that has their fits."""
    finished = _StoredFits(archive)
    for stage in study.stages(finished):
        if _withdraw_outdated(stage, finished.archive, lock):
            finished.refresh()
        if stage.fit_count or stage.sequences:
            _run_and_store(stage, finished.archive, lock, executor)
            finished.refresh()
    return finished.archive


class _StoredFits:
    """An `Archive` never shows later fits, so a study reads through this, which is given a new one after each stage."""

    def __init__(self, archive: Archive) -> None:
        self.archive = archive

    def refresh(self) -> None:
        self.archive = Archive(self.archive.path, is_whole=True)

    def read(self, name: str, fits: Indices) -> np.ndarray:
        return self.archive.read(name, fits)

    def blocks(self) -> Iterator[Indices]:
        return self.archive.blocks()


def _withdraw_outdated(stage: Stage, archive: Archive, lock: Lock) -> bool:
    """Mark the stage's outdated fits as pending, and say whether there were any."""
    writer = None
    for fits in filter(len, stage.outdated):
        writer = writer or Writer(archive, lock)
        writer.add(Batch(fits, {"status": archive.plan.blank("status", len(fits))}))
    if writer:
        writer.flush()
    return writer is not None


def _run_and_store(stage: Stage, archive: Archive, lock: Lock, executor: Executor) -> None:
    writer = Writer(archive, lock)
    try:
        with progress_bar(archive.plan.fits, archive.done) as progress:
            for batch in run_stage(stage, archive.plan, archive, executor):
                writer.add(batch, slack_seconds(executor.cores))
                progress.advance(len(batch or ()), executor.cores)
                executor.show_progress(progress.done, progress.total)
                lock.note(cores=executor.cores, fits_per_second=progress.rate)
    finally:
        writer.flush()
