"""The commands that run fits."""

import logging
from typing import Annotated

from typer import Exit, Option

from fitsweep.cli import INTERRUPTED
from fitsweep.cli.options import (
    Cluster,
    ConfigPath,
    Output,
    Overrides,
    Overwrite,
    Scheduler,
    Workers,
)
from fitsweep.cli.overview import print_overview, print_windows

log = logging.getLogger(__name__)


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
        command = "the same command without --overwrite" if overwrite else "the same command"
        log.warning(f"Interrupted. Finished fits are kept: run {command} to go on.")
        raise Exit(INTERRUPTED) from None
    print_overview(results.path)


def track(
    config: ConfigPath,
    output: Output = None,
    follow: Annotated[bool, Option("--follow", help="Go on as the data file grows, until interrupted.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
) -> None:
    """Estimate the parameters window by window, or continue to."""
    from fitsweep.api.compute import Compute
    from fitsweep.api.run import default_output
    from fitsweep.api.track import follow_series, track_series

    location = output or default_output(config)
    compute = Compute(None, workers, scheduler, cluster)
    try:
        if follow:
            follow_series(config, location, compute, overwrite, overrides or (), print_windows)
        else:
            track_series(config, location, compute, overwrite, overrides or ())
    except KeyboardInterrupt:
        log.warning("Interrupted. Finished windows are kept: run the command again, without --overwrite, to go on.")
        raise Exit(INTERRUPTED) from None
    print_overview(str(location))
