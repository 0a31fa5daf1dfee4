"""Runs a config's sweep into an archive."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fitsweep.api.compute import Compute
from fitsweep.config.given import Given
from fitsweep.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

    from fitsweep.api.results import Results


def run(
    config: Given,
    output: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
) -> "Results":
    """Fit everything that a config asks for, and return the stored results.

    `config` is the path of a YAML file, or the same settings as a dict, whose tables may be DataFrames. `output` is
    the archive, as a path or an fsspec URL; if it holds the same sweep or a part of it, only the missing fits are
    computed. The fits run on `client`, or else on `workers` local processes, one per core by default. Bad input raises
    InputError before anything is fitted.
    """
    return run_sweep(config, output, Compute(client, workers), overwrite)


def track(
    config: Given,
    output: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
) -> "Results":
    """Fit a series window by window, and return the stored results. Called again, it adds the windows that are new.

    The arguments are those of `run`. Without `client` or `workers`, local workers start only if they would save time.
    """
    from fitsweep.api.results import Results
    from fitsweep.api.track import track_series

    location = output or default_output(config)
    track_series(config, location, Compute(client, workers), overwrite)
    return Results(location)


def run_sweep(
    given: Given,
    output: str | os.PathLike[str] | None,
    compute: Compute,
    overwrite: bool,
    overrides: Sequence[str] = (),
) -> "Results":
    location = output or default_output(given)
    with compute.starting(location) as open_executor:
        from fitsweep.api.driver import fill_archive
        from fitsweep.api.load import load_study
        from fitsweep.api.notices import warn_before_running
        from fitsweep.api.results import Results

        study = load_study(given, overrides, output=None if overwrite else location)
        if study.command != "run":
            raise InputError(
                "this config follows a series window by window. Use `fitsweep track`, or fitsweep.track.", ("track",)
            )
        warn_before_running(study)
        fill_archive(study, location, open_executor, overwrite)
        return Results(location)


def default_output(given: Given) -> Path:
    """Named after the config, or after its folder if the file is just sweep.yaml. A dict gets the first free name."""
    if not isinstance(given, Mapping):
        file = Path(given).absolute()
        return Path("outputs", f"{file.parent.name if file.stem == 'sweep' and file.parent.name else file.stem}.zarr")
    number = 1
    while (path := Path("outputs", f"sweep-{number}.zarr")).exists():
        number += 1
    return path
