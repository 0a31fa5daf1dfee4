"""Runs a series that is cut into windows, once or for as long as its files grow."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from time import sleep

from fitsweep.api.compute import Compute, OpenExecutor, open_in_process
from fitsweep.api.driver import driver_lock, fill_archive, run_stages
from fitsweep.api.load import load_study
from fitsweep.api.notices import warn_before_running
from fitsweep.api.trial_fits import trial_fits
from fitsweep.archive.folders import Location, folder_at
from fitsweep.archive.opening import earlier_archive, inspect_output, prepare_archive
from fitsweep.archive.reader import Archive
from fitsweep.config.given import Given
from fitsweep.config.source import ConfigSource
from fitsweep.data.grid import NoRows
from fitsweep.errors import InputError
from fitsweep.execution.executor import Executor
from fitsweep.execution.local_cluster import available_cores
from fitsweep.kinds.windows.stages import first_unfinished_window
from fitsweep.kinds.windows.study import NoWindow
from fitsweep.study.base import Study

log = logging.getLogger(__name__)

POLL_SECONDS = 1.0
# Local workers take seconds to start, and each window then costs a round trip to them.
WORTHWHILE_SECONDS, WORTHWHILE_WINDOW_SECONDS = 8.0, 0.05
TRIAL_SECONDS = 0.02


def track_series(
    given: Given, location: Location, compute: Compute, overwrite: bool = False, overrides: Sequence[str] = ()
) -> None:
    """Fit and analyse the windows that the archive lacks."""
    with _starting(compute, location, overwrite) as open_executor:
        study = _load(given, overrides, None if overwrite else location, growing=False)
        warn_before_running(study)
        fill_archive(study, location, open_executor, overwrite)
    for note in study.notes:
        log.info(note)


def follow_series(
    given: Given,
    location: Location,
    compute: Compute,
    overwrite: bool,
    overrides: Sequence[str],
    on_growth: Callable[[Archive, int], None],
) -> None:
    """Fit windows as they fill, until interrupted. `on_growth` is told the position of the first of any new ones."""
    folder, studies = folder_at(location), _growing_studies(given, overrides, None if overwrite else location)
    study = next(studies)
    inspect_output(folder, study, overwrite)
    warn_before_running(study)
    with driver_lock(folder) as lock, _starting(compute, location, overwrite) as open_executor:
        while True:
            with open_executor(study) as executor:
                archive = prepare_archive(folder, lock, study, overwrite)
                first = first_unfinished_window(study.plan, archive)
                if first is not None:
                    on_growth(run_stages(study, archive, lock, executor), first)
            study, overwrite = next(studies), False


@contextmanager
def _starting(compute: Compute, location: Location, overwrite: bool) -> Iterator[OpenExecutor]:
    """As `Compute.starting`, except that workers which nobody asked for are started only if they would save time."""
    if compute != Compute():
        with compute.starting(location) as open_executor:
            yield open_executor
        return

    @contextmanager
    def open_quicker(study: Study) -> Iterator[Executor]:
        with ExitStack() as stack:
            open_executor: OpenExecutor = open_in_process
            if _workers_would_pay(study, location, overwrite):
                open_executor = stack.enter_context(compute.starting(location))
            yield stack.enter_context(open_executor(study))

    yield open_quicker


def _workers_would_pay(study: Study, location: Location, overwrite: bool) -> bool:
    plan = study.plan
    fits_at_once = plan.fits // len(plan.axes["window"])
    if min(fits_at_once, available_cores()) == 1:
        return False
    earlier = earlier_archive(folder_at(location), overwrite)
    pending = plan.fits - (earlier.done if earlier and not earlier.damage else 0)
    if pending <= 0:
        return False
    seconds = trial_fits(study, 0).values["seconds"][0]
    if seconds < WORTHWHILE_SECONDS:
        # That first fit also paid for late imports.
        seconds = trial_fits(study, TRIAL_SECONDS).values["seconds"].mean()
    return bool(seconds * pending > WORTHWHILE_SECONDS and seconds * fits_at_once > WORTHWHILE_WINDOW_SECONDS)


def _load(given: Given, overrides: Sequence[str], output: Location | None, growing: bool) -> Study:
    study = load_study(given, overrides, growing=growing, output=output)
    if study.command != "track":
        raise InputError("say how long a window is, as in track: {window: 2}.", ("track",), str(given))
    return study


def _growing_studies(given: Given, overrides: Sequence[str], output: Location | None) -> Iterator[Study]:
    """The study as it is now, and again after each change to its files, whenever they fill a window."""
    while True:
        seen = _file_states(given, overrides)
        with suppress(NoRows, NoWindow):
            yield _load(given, overrides, output, growing=True)
        while _file_states(given, overrides) == seen:
            sleep(POLL_SECONDS)


def _file_states(given: Given, overrides: Sequence[str]) -> list[tuple[int, int]]:
    paths = [path for path in ConfigSource(given, overrides).tables.values() if hasattr(path, "stat")]
    files = [file for path in paths for file in ([path] if path.exists() else sorted(path.parent.glob(path.name)))]
    return [(state.st_size, state.st_mtime_ns) for state in (file.stat() for file in files)]
