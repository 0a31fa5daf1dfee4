"""Computes an archive's pending fits, stores them as they finish, and then analyses them."""

import logging
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from fitsweep.analysis.case_fits import read_case
from fitsweep.analysis.stored import needs_analysis, store_findings
from fitsweep.archive.reader import Archive
from fitsweep.archive.writer import Writer
from fitsweep.arrays import Indices, Matrix
from fitsweep.report.progress import progress_bar
from fitsweep.status import Status
from fitsweep.sweep.backlog import Backlog
from fitsweep.sweep.deployment import deployed
from fitsweep.sweep.runner import run_fits
from fitsweep.sweep.study import Study

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)


def complete(archive: Archive, study: Study, connect: Callable[[], "Client"]) -> None:
    plan, done = study.plan, archive.done
    if done:
        log.info(f"{archive.path} already holds {done:,} of the {plan.fits:,} fits.")
    if done == plan.fits and not needs_analysis(archive):
        return
    with deployed(connect(), study) as deployment:
        with progress_bar(plan.fits, done) as advance:
            for backlog in _backlogs(archive.path, study):
                writer = Writer(archive)
                try:
                    for batch in run_fits(deployment, plan, backlog):
                        writer.add(batch)
                        advance(len(batch or ()))
                finally:
                    writer.flush()
        if needs_analysis(finished := Archive(archive.path)):
            store_findings(finished, deployment)


def _backlogs(path: str, study: Study) -> Iterator[Backlog]:
    """A residual bootstrap comes in two parts, since its replicates are made from the fit of replicate 0."""
    for originals_only in (True, False) if study.resamples_residuals else (False,):
        archive = Archive(path)
        count = sum(map(len, _pending(archive, originals_only)))
        anchors = _Anchors(archive) if study.resamples_residuals and not originals_only else None
        if count:
            yield Backlog(study, _pending(archive, originals_only), count, anchors)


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
