"""The list of commands."""

from typing import Annotated

import typer

from fitsweep.cli import cluster, fitting, reading, running, verify
from fitsweep.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

for command in (
    fitting.init,
    fitting.check,
    running.run,
    running.track,
    cluster.submit,
    cluster.status,
    verify.verify,
    reading.show,
    reading.query,
    reading.compare,
    fitting.profile,
    reading.design,
    reading.simulate,
    reading.report,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fitsweep {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Fit a model to measurements thousands of times, and learn what the data determine.

    Exit status: 0 done, 1 no usable result, 2 bad input, 130 interrupted.
    """
