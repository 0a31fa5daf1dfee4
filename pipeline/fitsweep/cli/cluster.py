"""The commands that queue a sweep and watch it."""

import logging
import shlex
from typing import Annotated

from typer import Option

from fitsweep.cli.options import ArchivePath, AsJson, ConfigPath, Output, Overrides, Overwrite, print_json

log = logging.getLogger(__name__)


def submit(
    config: ConfigPath,
    cluster: Annotated[str, Option(metavar="PROFILE", help="A cluster profile's file, or slurm, pbs, sge or lsf.")],
    output: Output = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the job scripts, and queue nothing.")] = False,
) -> None:
    """Queue a sweep on a cluster, so that you can log out."""
    from fitsweep.api.submit import submit_sweep
    from fitsweep.report.formats import printable

    done = submit_sweep(config, cluster, output, overrides or (), overwrite, dry_run)
    if dry_run:
        lines = [
            "# The driver's job",
            done.driver_script,
            "# Each worker job, queued by the driver",
            done.worker_script,
        ]
    else:
        lines = [
            f"Submitted job {done.job}.",
            f"  Progress:  fitsweep status {shlex.quote(done.archive)}",
            f"  Log:       tail -F {shlex.quote(str(done.log))}",
            f"  To stop:   {done.cancel_command}",
        ]
    print(printable("\n".join(lines).rstrip()))


def status(archive: ArchivePath, as_json: AsJson = False) -> None:
    """Say how far a sweep has got, and whether its driver is alive."""
    from fitsweep.api.status import archive_status
    from fitsweep.report.status import status_text

    record = archive_status(archive)
    if as_json:
        print_json(record)
    else:
        print(status_text(archive, record))
