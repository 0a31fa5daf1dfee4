"""Where the fits run: on the caller's client, at a scheduler's address, in a cluster's jobs, or on this machine."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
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


@dataclass(frozen=True)
class Compute:
    """`cluster` is a profile's file, or the name of one that comes with fitsweep."""

    client: "Client | None" = None
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | None = None

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.client, self.workers, self.scheduler, self.cluster)) > 1:
            raise InputError("give only one of a number of local workers, a scheduler and a cluster.")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"the number of workers must be at least 1, not {self.workers}.")

    @contextmanager
    def starting(self, archive: str | os.PathLike[str] = "fitsweep") -> Iterator[WorkerSource]:
        """Local workers start at once, to import while the driver does. Call what this yields for the client."""
        with ExitStack() as stack:
            if self.client is not None:
                yield _Lent(self.client)
            elif self.scheduler is not None:
                yield _Scheduler(stack, self.scheduler)
            elif self.cluster is not None:
                yield _from_profile(stack, load_profile(self.cluster), archive)
            else:
                yield LocalWorkers(stack, self.workers)

    @contextmanager
    def executor_for(self, load: Callable[[], "Study"]) -> Iterator["Executor"]:
        """`load` gives a prepared study. It is called once the workers are starting, so that they import meanwhile."""
        with self.starting() as source:
            from fitsweep.execution.task_pool import deployed

            study = load()
            with deployed(source(), study) as deployment:
                yield deployment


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


class _Lent(WorkerSource):
    def __init__(self, client: "Client") -> None:
        self._client = client

    def __call__(self) -> "Client":
        if self._client.asynchronous or self._client.status != "running":
            raise InputError("this dask client is closed or asynchronous. Give an open, ordinary one.")
        return self._client


class _Scheduler(WorkerSource):
    def __init__(self, stack: ExitStack, address: str, tls: "Certificates | None" = None) -> None:
        self._stack, self._address, self._tls = stack, address, tls

    def __call__(self) -> "Client":
        from distributed import Client, Security

        tls = self._tls
        security = tls and Security(True, tls_ca_file=tls.ca, tls_client_cert=tls.cert, tls_client_key=tls.key)
        try:
            client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False, security=security)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            message = f"no dask scheduler answers here ({error}). Check the address."
            raise InputError(message, place=self._address) from None
        return self._stack.enter_context(client)
