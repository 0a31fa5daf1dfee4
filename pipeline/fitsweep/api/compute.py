"""Where the fits run: on the caller's client, at a scheduler's address, in a cluster's jobs, or on this machine."""

import functools
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fitsweep.errors import InputError
from fitsweep.execution.local_cluster import LocalWorkers, WorkerSource

if TYPE_CHECKING:
    from distributed import Client

    from fitsweep.cluster.profile import BatchProfile, Certificates, Profile
    from fitsweep.execution.executor import Executor
    from fitsweep.study.base import Study

CONNECT_SECONDS = 15

# Gives an executor for a prepared study. It may be called for one study after another.
OpenExecutor = Callable[["Study"], AbstractContextManager["Executor"]]


@dataclass(frozen=True)
class Compute:
    """`cluster` is a profile's file, or the name of one that comes with fitsweep. `in_process` uses no worker."""

    client: "Client | None" = None
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | None = None
    in_process: bool = False

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.client, self.workers, self.scheduler, self.cluster)) > 1:
            raise InputError("give only one of a number of local workers, a scheduler and a cluster.")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"the number of workers must be at least 1, not {self.workers}.")

    @contextmanager
    def starting(self, archive: str | os.PathLike[str] = "fitsweep") -> Iterator[OpenExecutor]:
        """Local workers start at once, to import while the driver does. Any others wait for the first executor."""
        if self.in_process:
            yield open_in_process
            return
        with ExitStack() as stack:
            yield functools.partial(_open_on_workers, self._source(stack, archive))

    @contextmanager
    def executor_for(self, load: Callable[[], "Study"]) -> Iterator["Executor"]:
        """`load` gives a prepared study. It is called once the workers are starting, so that they import meanwhile."""
        with self.starting() as open_executor, open_executor(load()) as executor:
            yield executor

    def _source(self, stack: ExitStack, archive: str | os.PathLike[str]) -> WorkerSource:
        if self.client is not None:
            return _GivenClient(self.client)
        if self.scheduler is not None:
            return _Scheduler(stack, self.scheduler)
        if self.cluster is not None:
            return _from_profile(stack, load_profile(self.cluster), archive)
        return LocalWorkers(stack, self.workers)


@contextmanager
def open_in_process(study: "Study") -> Iterator["Executor"]:
    from fitsweep.execution.executor import InProcessExecutor

    yield InProcessExecutor(study)


def _open_on_workers(source: WorkerSource, study: "Study") -> AbstractContextManager["Executor"]:
    from fitsweep.execution.dask_executor import dask_executor

    return dask_executor(source, study)


def load_profile(name: str) -> "Profile":
    from fitsweep.api.examples import shipped_profiles
    from fitsweep.cluster.profile import read_profile

    return read_profile(Path(name) if os.path.isfile(name) else shipped_profiles().get(name, Path(name)))


def logs_folder(profile: "BatchProfile", archive: str | os.PathLike[str]) -> Path:
    """Beside the archive, or in outputs/ if that is a URL."""
    from fitsweep.archive.folders import is_url

    path = Path(os.path.abspath(os.path.expanduser(archive)))
    parent = profile.logs or (os.path.abspath("outputs") if is_url(archive) else path.parent)
    return Path(parent, f"{path.name.removesuffix('.zarr')}.logs")


def _from_profile(stack: ExitStack, profile: "Profile", archive: str | os.PathLike[str]) -> WorkerSource:
    from fitsweep.cluster.fleet import Fleet
    from fitsweep.cluster.profile import BatchProfile

    if isinstance(profile, BatchProfile):
        return Fleet(stack, profile, logs_folder(profile, archive))
    source = _Scheduler(stack, profile.scheduler, profile.tls)
    source.patience = profile.patience
    return source


class _GivenClient(WorkerSource):
    def __init__(self, client: "Client") -> None:
        self._client = client

    def _connect(self) -> "Client":
        if self._client.asynchronous or self._client.status != "running":
            raise InputError("this dask client is closed or asynchronous. Give an open, ordinary one.")
        return self._client


class _Scheduler(WorkerSource):
    def __init__(self, stack: ExitStack, address: str, tls: "Certificates | None" = None) -> None:
        self._stack, self._address, self._tls = stack, address, tls

    def _connect(self) -> "Client":
        from distributed import Client, Security

        tls = self._tls
        security = tls and Security(True, tls_ca_file=tls.ca, tls_client_cert=tls.cert, tls_client_key=tls.key)
        try:
            client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False, security=security)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            message = f"no dask scheduler answers here ({error}). Check the address."
            raise InputError(message, place=self._address) from None
        return self._stack.enter_context(client)
