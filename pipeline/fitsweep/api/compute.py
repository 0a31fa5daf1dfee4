"""Where the fits run: on a client that the caller owns, at a scheduler's address, or on this machine."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fitsweep.errors import InputError
from fitsweep.sweep.local_cluster import LocalWorkers

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Compute:
    client: "Client | None" = None
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.client, self.workers, self.scheduler)) > 1:
            raise InputError("give either a number of local workers or a cluster, not both.")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"the number of workers must be at least 1, not {self.workers}.")

    @contextmanager
    def starting(self) -> Iterator[Callable[[], "Client"]]:
        """Local workers start at once, to import while the driver does. Call what this yields for the client."""
        with ExitStack() as stack:
            if (client := self.client) is not None:
                yield lambda: client
            elif (address := self.scheduler) is not None:
                yield lambda: stack.enter_context(_connect(address))
            else:
                yield stack.enter_context(LocalWorkers(self.workers)).connect


def _connect(address: str) -> "Client":
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no dask scheduler answers here ({error}). Check the address.", place=address) from None
