"""The commands that set up and run fits."""

import logging
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from fitsweep.cli import INTERRUPTED, NO_RESULT
from fitsweep.cli.options import (
    ArchivePath,
    AsJson,
    Cluster,
    ConfigPath,
    Output,
    Overrides,
    Overwrite,
    RunCode,
    Scheduler,
    Where,
    Workers,
    parse_where,
    print_json,
)

log = logging.getLogger(__name__)


def init(
    example: Annotated[str | None, Argument(help="The example or cluster profile to copy.")] = None,
    folder: Annotated[Path | None, Argument(metavar="[DIR]", help="Where to put it. [default: its name]")] = None,
) -> None:
    """List the examples, or copy one to start from."""
    from fitsweep.api.examples import copy_example, copy_profile, list_examples, shipped_profiles
    from fitsweep.report.formats import table

    if example is None:
        print(table(["example", "what it shows"], list_examples().items()))
        log.info("Copy one with: fitsweep init EXAMPLE")
        log.info(f"Cluster profiles are copied in the same way: {', '.join(shipped_profiles())}.")
    elif example in shipped_profiles():
        file = shlex.quote(str(copy_profile(example, folder or Path())))
        print(f"Copied the profile to {file}. Edit it, and then give it to a command as: --cluster {file}")
    else:
        config = copy_example(example, folder or Path(example))
        print(f"Copied {example} to {config.parent}. Run it with: fitsweep run {shlex.quote(str(config))}")


def check(config: ConfigPath, overrides: Overrides = None) -> None:
    """Validate a config, and estimate its time and size."""
    from fitsweep.api.check import size_up
    from fitsweep.api.load import load_study
    from fitsweep.report import terminal

    print(terminal.plan(size_up(load_study(config, overrides or ()))))


def run(
    config: ConfigPath,
    output: Output = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a sweep, or continue it, and print the best fits."""
    from fitsweep.api.compute import Compute
    from fitsweep.api.run import run_sweep

    try:
        results = run_sweep(config, output, Compute(None, workers, scheduler, cluster), overwrite, overrides or ())
    except KeyboardInterrupt:
        log.warning(
            f"Interrupted. Finished fits are kept: run the same command {'without --overwrite ' * overwrite}to go on."
        )
        raise Exit(INTERRUPTED) from None
    _print_overview(results.path)


def track(
    config: ConfigPath,
    output: Output = None,
    follow: Annotated[bool, Option("--follow", help="Go on as the data file grows, until interrupted.")] = False,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
) -> None:
    """Estimate the parameters window by window, or continue to."""
    from fitsweep.api.run import default_output
    from fitsweep.api.track import track_series
    from fitsweep.archive.reader import Archive
    from fitsweep.report import terminal
    from fitsweep.results.summary import summarise

    def print_windows(archive: Archive, first: int) -> None:
        """The window before them is needed to judge a shift."""
        recent = list(archive.plan.axes["window"][max(first - 1, 0) :])
        print(terminal.windows(summarise(archive, {"window": recent}), min(first, 1)), flush=True)

    location = output or default_output(config)
    try:
        track_series(config, location, overrides or (), overwrite, print_windows if follow else None)
    except KeyboardInterrupt:
        log.warning("Interrupted. Finished windows are kept: run the command again, without --overwrite, to go on.")
        raise Exit(INTERRUPTED) from None
    _print_overview(str(location))


def _print_overview(path: str) -> None:
    from fitsweep.archive.reader import Archive
    from fitsweep.report import sentences, terminal
    from fitsweep.results.summary import summarise

    summary = summarise(Archive(path), {}, most=30)
    if summary["fits"]["failed"] == summary["fits"]["done"]:
        first = summary["cases"][0]
        details = [*(text for text in first["warnings"] if " ended in " in text), *sentences.optimum_sentences(first)]
        log.error(" ".join(["Error: every start failed.", *sentences.progress_sentences(summary), *details]))
        raise Exit(NO_RESULT)
    print(terminal.overview(path, summary))


def profile(
    archive: ArchivePath,
    level: Annotated[float | None, Option(help="The confidence level. [default: statistics.level, 0.95]")] = None,
    where: Where = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    run_code: RunCode = False,
) -> None:
    """Find each parameter's profile-likelihood limits."""
    from fitsweep.api.compute import Compute
    from fitsweep.api.results import open_archive, profile_archive
    from fitsweep.report import terminal

    summary = profile_archive(
        open_archive(archive, run_code), level, parse_where(where), Compute(None, workers, scheduler)
    )
    print_json(summary) if as_json else print(terminal.profiles(summary))
    if all(case["loss"] is None for case in summary["cases"]):
        raise Exit(NO_RESULT)
