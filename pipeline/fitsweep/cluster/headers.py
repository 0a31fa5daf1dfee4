"""A job script's header, which dask-jobqueue writes from the profile.

Its cluster classes are not used: they only log a rejected job, do not notice one that ends, and put values into the
script unquoted.
"""

import re
import signal
from types import ModuleType
from typing import Any, NamedTuple
from unittest import mock

from fitsweep.cluster.profile import BatchProfile, JobSettings

# The section of dask's config that the jobs read, in place of the one that a jobqueue.yaml may have filled.
_SECTION = "fitsweep"


class _Dialect(NamedTuple):
    """The flags are regular expressions for the directives that name a queue and an account."""

    job_class: str
    account_keyword: str
    queue_flag: str
    account_flag: str
    directives: tuple[str, ...] = ()


# Slurm and LSF pass the environment on by themselves; the others need -V.
_DIALECTS = {
    "slurm": _Dialect("SLURMJob", "account", "-p|--partition", "-A|--account"),
    "pbs": _Dialect("PBSJob", "account", "-q", "-A", ("-j oe", "-V")),
    "sge": _Dialect("SGEJob", "project", "-q", "-P", ("-S /bin/bash", "-V")),
    "lsf": _Dialect("LSFJob", "project", "-q", "-P", ("-o lsf-%J.out",)),
}


def jobqueue_job(profile: BatchProfile, settings: JobSettings, role: str) -> Any:
    """dask-jobqueue's description of a job: its `job_header`, and the commands that submit and cancel it."""
    import dask

    dialect = _DIALECTS[profile.system]
    job_class = getattr(getattr(_import_jobqueue(), profile.system), dialect.job_class)
    own_directives = [line for line in dialect.directives if not any(text in line for text in profile.omit)]
    with dask.config.set({f"jobqueue.{_SECTION}": _site_settings(profile.system, settings)}):
        return job_class(
            config_name=_SECTION,
            name=f"fitsweep-{role}",
            job_name=f"fitsweep-{role}",
            cores=settings.cores,
            processes=settings.cores,
            memory=settings.memory,
            walltime=_walltime(profile.system, settings.walltime),
            queue=settings.queue or profile.queue,
            job_extra_directives=[*own_directives, *settings.directives],
            job_directives_skip=profile.omit,
            **{dialect.account_keyword: profile.account},
        )


def _import_jobqueue() -> ModuleType:
    """Its import would make Ctrl-C exit with status 0, and fails outside the main thread for trying to."""
    import distributed  # noqa: F401

    with mock.patch.object(signal, "signal"):
        import dask_jobqueue
    return dask_jobqueue


def _site_settings(system: str, settings: JobSettings) -> dict[str, Any]:
    """dask-jobqueue's defaults, with only those of the site's settings that cannot contradict the profile."""
    import dask

    def is_directed(flag: str) -> bool:
        return any(re.search(rf"(^|\s)({flag})", line) for line in settings.directives)

    dialect = _DIALECTS[system]
    site = dask.config.get(f"jobqueue.{system}")
    kept = {"lsf-units": dask.config.get("lsf-units", None, config=site)}
    if not is_directed(dialect.queue_flag):
        kept["queue"] = site.get("queue")
    if not is_directed(dialect.account_flag):
        kept[dialect.account_keyword] = site.get(dialect.account_keyword) or site.get("project")
    return dask.config.merge(*dask.config.defaults)["jobqueue"][system] | kept


def _walltime(system: str, total_seconds: int) -> str:
    minutes, seconds = divmod(total_seconds, 60)
    if system == "lsf":
        return "{}:{:02}".format(*divmod(minutes + bool(seconds), 60))
    return "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), seconds)
