"""A cluster profile: which batch system to ask for what, or which running scheduler to use."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fitsweep.config.base import Count, Label, Settings, listed
from fitsweep.config.source import LARGEST_FILE
from fitsweep.config.yaml_file import parse_yaml
from fitsweep.errors import InputError
from fitsweep.text import read_text

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def _duration(value: Any) -> int:
    """A lone colon means minutes and seconds to Slurm, and hours and minutes to LSF, so it is refused."""
    text = str(value).strip().lower()
    seconds = 0.0
    if clock := re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,5}):([0-5]\d):([0-5]\d)", text):
        seconds = sum(int(part or 0) * size for part, size in zip(clock.groups(), _UNITS.values()))
    elif amount := re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?(d|days?|h|hours?|m|min|minutes?|s|seconds?)", text):
        seconds = float(amount[1]) * _UNITS[amount[2][0]]
    if seconds < 1:
        raise ValueError(f"{value!r} is not a length of time. Write HH:MM:SS, or give a unit, as in 90 min or 4 h.")
    return round(seconds)


def _memory(value: Any) -> int:
    """Batch systems count in powers of 1024 however the unit is spelt."""
    amount = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([mgt])(?:i?b)?", str(value).strip().lower())
    if not amount or not float(amount[1]):
        raise ValueError(f"{value!r} is not an amount of memory. Give a unit, as in 500 MB or 16 GB.")
    return round(float(amount[1]) * 1024 ** (2 + "mgt".index(amount[2])))


def _word(value: str) -> str:
    """Batch systems disagree about quotes in a directive, so a value has to be one that needs none."""
    if not re.fullmatch(r"[\w@%+=:,./][\w@%+=:,./-]*", value, re.ASCII):
        raise ValueError(f"{value!r} cannot go into a job script. Use only letters, digits and @%+=:,./_-")
    return value


def _line(value: str) -> str:
    if not value.isprintable():
        raise ValueError(f"{value!r} should be a single line. Make each line an item of the list.")
    return value


Duration = Annotated[int, BeforeValidator(_duration)]
Memory = Annotated[int, BeforeValidator(_memory)]
Word = Annotated[Label, AfterValidator(_word)]
Line = Annotated[str, AfterValidator(_line)]
Lines = Annotated[tuple[Line, ...], BeforeValidator(listed)]


class JobSettings(Settings):
    cores: Annotated[Count, Field(le=4096)] = 1
    memory: Memory = 4 << 30
    walltime: Duration = 86400
    queue: Word | None = None
    directives: Lines = ()


class WorkerSettings(JobSettings):
    jobs: Annotated[Count, Field(le=10_000)] = 1
    memory: Memory
    walltime: Duration


class BatchProfile(Settings):
    system: Literal["slurm", "pbs", "sge", "lsf"]
    workers: WorkerSettings
    driver: JobSettings = Field(default_factory=JobSettings)
    queue: Word | None = None
    account: Word | None = None
    setup: Annotated[tuple[str, ...], BeforeValidator(listed)] = ()
    omit: Annotated[tuple[Annotated[Line, Field(min_length=1)], ...], BeforeValidator(listed)] = ()
    python: Line | None = None
    logs: Line | None = None
    host: Word | None = None
    interface: Word | None = None
    tls: bool = True
    patience: Duration = 86400

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.host and self.interface:
            raise InputError("interface is given too. Keep one of them.", ("host",))
        return self


class Certificates(Settings):
    ca: Line
    cert: Line
    key: Line | None = None


class SchedulerProfile(Settings):
    scheduler: Line
    tls: Certificates | None = None
    patience: Duration = 600


Profile = BatchProfile | SchedulerProfile


def read_profile(file: Path) -> Profile:
    """Paths in it are made absolute, from the file's own folder."""
    raw, lines = parse_yaml(read_text(file, LARGEST_FILE), str(file))
    try:
        if not isinstance(raw, Mapping) or {"model", "data"} & raw.keys():
            raise InputError("this is not a cluster profile. `fitsweep init slurm` copies one to start from.")
        if "scheduler" in raw and raw["scheduler"] in ("slurm", "pbs", "sge", "lsf"):
            raise InputError(
                f"this is for a dask scheduler's address. Write system: {raw['scheduler']}.", ("scheduler",)
            )
        if "scheduler" not in raw:
            profile = BatchProfile.parse(raw)
            return profile.model_copy(update={"logs": profile.logs and _beside(file, profile.logs)})
        remote = SchedulerProfile.parse(raw)
        return remote.model_copy(update={"tls": remote.tls and _located(remote.tls, file)})
    except InputError as error:
        known = (error.key[:length] for length in range(len(error.key), 0, -1) if error.key[:length] in lines)
        error.place = next((f"{file}:{lines[key]}" for key in known), str(file))
        raise


def _beside(file: Path, path: str) -> str:
    return os.path.abspath(file.parent / os.path.expanduser(path))


def _located(certificates: Certificates, file: Path) -> Certificates:
    paths = {name: _beside(file, path) for name, path in certificates if path}
    for name, path in paths.items():
        if not os.path.isfile(path):
            raise InputError(f"there is no file {path}.", ("tls", name))
    return certificates.model_copy(update=paths)
