"""Fits a series window by window, and goes on as its file grows.

Each window needs the one before it, so they are fitted in this process rather than on a cluster.
"""

import logging
from collections.abc import Callable, Sequence
from time import sleep

import numpy as np

from fitsweep.analysis.case_fits import read_case
from fitsweep.api.analyses import needs_analysis, store_findings
from fitsweep.api.load import load_study
from fitsweep.archive.folders import Location, folder_at
from fitsweep.archive.lock import Lock
from fitsweep.archive.reader import Archive
from fitsweep.archive.writer import Writer
from fitsweep.arrays import Matrix, Vector
from fitsweep.config.given import Given
from fitsweep.config.source import ConfigSource
from fitsweep.data.grid import NoRows
from fitsweep.errors import FitsweepError, InputError
from fitsweep.kinds.windows.archive_growth import archive_for_series, check_series
from fitsweep.kinds.windows.study import NoWindow, TrackStudy
from fitsweep.status import Status
from fitsweep.study.batch import Work, fit_batch

log = logging.getLogger(__name__)

POLL_SECONDS = 1.0


def track_series(
    given: Given,
    location: Location,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    on_growth: Callable[[Archive, int], None] | None = None,
) -> None:
    """With `on_growth` the files are followed until it raises, and it is told the first of any new windows."""
    folder, is_following = folder_at(location), on_growth is not None
    seen, study = _file_states(given, overrides), _load(given, overrides, is_following)
    while study is None:
        seen = _wait_for_change(given, overrides, seen)
        study = _load(given, overrides, is_following)
    check_series(folder, study, overwrite)
    with Lock(folder) as lock:
        while True:
            archive = archive_for_series(folder, lock, study, overwrite)
            first, overwrite = archive.done // archive.plan.starts, False
            _fit_windows(archive, lock, study)
            if on_growth is None:
                break
            if first < len(study.windows):
                on_growth(Archive(folder.name), first)
            seen = _wait_for_change(given, overrides, seen)
            study = _load(given, overrides, is_following) or study
        if study.left_over:
            log.info(f"The last {study.left_over:,} values do not fill a window, so they are not fitted yet.")
        if needs_analysis(finished := Archive(folder.name)):
            store_findings(finished, None)


def _load(given: Given, overrides: Sequence[str], is_following: bool) -> TrackStudy | None:
    """None while a followed file does not yet fill a window."""
    try:
        study = load_study(given, overrides, growing=is_following)
    except (NoRows, NoWindow):
        if is_following:
            return None
        raise
    if not isinstance(study, TrackStudy):
        raise InputError("say how long a window is, as in track: {window: 2}.", ("track",), str(given))
    return study


def _file_states(given: Given, overrides: Sequence[str]) -> list[tuple[int, int]]:
    paths = [path for path in ConfigSource(given, overrides).tables.values() if hasattr(path, "stat")]
    files = [file for path in paths for file in ([path] if path.exists() else sorted(path.parent.glob(path.name)))]
    return [(state.st_size, state.st_mtime_ns) for state in (file.stat() for file in files)]


def _wait_for_change(given: Given, overrides: Sequence[str], seen: list[tuple[int, int]]) -> list[tuple[int, int]]:
    while (now := _file_states(given, overrides)) == seen:
        sleep(POLL_SECONDS)
    return now


def _fit_windows(archive: Archive, lock: Lock, study: TrackStudy) -> None:
    """Start 0 is the last estimate. Where a window has no converged fit, that estimate carries the state across it."""
    plan, writer, starts = study.plan, Writer(archive, lock), study.starts.draw(0)
    first = archive.done // plan.starts
    state = np.full(len(plan.inner["state"]), np.nan)
    try:
        if 0 < first < plan.cases:
            stored = read_case(archive, first - 1)
            guess = archive.read("guess", np.array([(first - 1) * plan.starts]))[0]
            assert stored.anchor is not None
            state, starts[0] = _hand_on(study, first - 1, stored.anchor, guess, stored.estimate[stored.ranking])
        for index in range(first, plan.cases):
            work = Work(index * plan.starts + np.arange(plan.starts), starts.copy(), np.tile(state, (plan.starts, 1)))
            batch = fit_batch(study, work, np.inf)
            writer.add(batch)
            values = batch.values
            ranking = [
                start
                for start in np.argsort(values["loss"], kind="stable")
                if values["status"][start] == Status.CONVERGED
            ]
            state, starts[0] = _hand_on(study, index, state, values["guess"][0], values["estimate"][ranking])
    finally:
        writer.flush()


def _hand_on(study: TrackStudy, index: int, state: Vector, guess: Vector, converged: Matrix) -> tuple[Vector, Vector]:
    case, estimate = study.case(index, state), converged[0] if len(converged) else guess
    ended = study.end_state(case, estimate[case.positions])
    if not np.isfinite(ended).all():
        raise FitsweepError(
            f"The model cannot be simulated through window {case.coords['window']}, so no later one can start."
        )
    return ended, estimate
