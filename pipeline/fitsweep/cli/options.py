"""Arguments and options that several commands share."""

import json
from collections.abc import Sequence
from typing import Annotated, Any

from typer import Argument, Option

from fitsweep.errors import InputError

ConfigPath = Annotated[str, Argument(metavar="CONFIG", help="A YAML config file.")]
ArchivePath = Annotated[str, Argument(metavar="ARCHIVE", help="An archive that `run` made.")]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a setting, as in sweep.starts=100.")
]
Where = Annotated[list[str] | None, Option("--where", metavar="AXIS=VALUE", help="Only these cases. May be repeated.")]
Output = Annotated[
    str | None, Option("--output", "-o", metavar="ARCHIVE", help="A folder or a URL. [default: outputs/NAME.zarr]")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the archive instead of continuing it.")]
RunCode = Annotated[bool, Option("--run-code", help="Run the Python model that is stored in the archive.")]
AsJson = Annotated[bool, Option("--json", help="Print strict JSON.")]
Workers = Annotated[int | None, Option(metavar="N", help="Local processes, one core each. [default: all cores]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use the workers of a running dask scheduler.")]
Cluster = Annotated[str | None, Option(metavar="PROFILE", help="Get workers as this cluster profile says.")]


def parse_where(conditions: Sequence[str] | None) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for condition in conditions or ():
        axis, equals, value = condition.partition("=")
        if not equals:
            raise InputError("write AXIS=VALUE, for example delay=0.187.", place=f"--where {condition}")
        where.setdefault(axis.strip(), []).append(value)
    return where


def print_json(findings: Any) -> None:
    from fitsweep.report.wording import worded_json

    print(json.dumps(worded_json(findings), allow_nan=False))
