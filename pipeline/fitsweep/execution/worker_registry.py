"""Keeps the list of a cluster's workers that can take tasks. The coroutines run on the client's event loop."""

import asyncio
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import Client

from fitsweep.execution import worker_cache
from fitsweep.version import __version__

log = logging.getLogger(__name__)

ROLL_CALL_SECONDS = 0.5
# Importing from a busy network file system can take minutes.
ADMISSION_SECONDS = 300.0


class Roster:
    """`threads` is replaced, never changed, so that another thread may read it; `changed` is called each time."""

    def __init__(self, client: Client, name: str, serialised: bytes, changed: Callable[[], None]) -> None:
        self._client, self._name, self._serialised, self._changed = client, name, serialised, changed
        self.threads: dict[str, int] = {}
        self.roll_calls, self._editing = 0, threading.Lock()
        # Why no worker will do, while some are present and every one of them has been refused.
        self.objection = ""
        self._known: set[str] = set()
        self._refusals: dict[str, str] = {}
        self._errands: set[asyncio.Task[None]] = set()

    async def keep(self) -> None:
        try:
            while True:
                with suppress(OSError):
                    present = await self._client.nthreads()
                    with self._editing:
                        self._update(present)
                await asyncio.sleep(ROLL_CALL_SECONDS if self.threads else ROLL_CALL_SECONDS / 20)
        finally:
            for errand in self._errands:
                errand.cancel()

    async def vacate(self) -> None:
        await self._client.run(worker_cache.move_out, self._name, workers=list(self.threads), on_error="ignore")

    def strike_off(self, worker: str, readmit: bool) -> None:
        with self._editing:
            self.threads = {other: count for other, count in self.threads.items() if other != worker}
            if readmit:
                self._known.discard(worker)

    async def restart(self, worker: str) -> None:
        if await self._ask(worker, worker_cache.restart_if_replaceable) is False:
            log.warning(f"A fit overran its time limit on {worker}, and keeps a core busy until you restart that.")
            self._known.discard(worker)

    def _update(self, present: dict[str, int]) -> None:
        self.roll_calls += 1
        self._known &= present.keys()
        self._refusals = {worker: reason for worker, reason in self._refusals.items() if worker in present}
        if self.threads.keys() - present.keys():
            self.threads = {worker: count for worker, count in self.threads.items() if worker in present}
            self._changed()
        for worker in present.keys() - self._known:
            self._known.add(worker)
            self._errands.add(errand := asyncio.create_task(self._admit(worker, present[worker])))
            errand.add_done_callback(self._errands.discard)
        is_hopeless = present and len(self._refusals) == len(present)
        self.objection = " ".join(list(self._refusals.values())[:3]) if is_hopeless else ""

    async def _admit(self, worker: str, threads: int) -> None:
        answer = await self._ask(worker, _identification())
        if isinstance(answer, tuple):
            name, version = answer
            title = f"The worker {worker}" if name == worker else f"The worker {name} at {worker}"
            if version != __version__:
                has = f"has fitsweep {version}" if version else "has no fitsweep"
                return self._refuse(worker, f"{title} is refused: it {has}, and the driver has {__version__}.")
            answer = await self._ask(worker, worker_cache.move_in, self._name, self._serialised)
        if isinstance(answer, OSError | KeyError):  # it has gone, or will answer another time
            self._known.discard(worker)
        elif isinstance(answer, Exception):
            self._refuse(worker, f"The worker {worker} is refused: it cannot run fitsweep ({answer!r}).")
        else:
            with self._editing:
                self.threads = {**self.threads, worker: threads}
            self._changed()

    def _refuse(self, worker: str, reason: str) -> None:
        self._refusals[worker] = reason
        log.warning(reason)

    async def _ask(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """The answer, or the error."""
        try:
            call = self._client.run(function, *arguments, workers=[worker])
            return (await asyncio.wait_for(call, ADMISSION_SECONDS))[worker]
        except Exception as error:
            return error


def _identification() -> Callable[..., tuple[str, str | None]]:
    """A nested function travels as code, so a worker can run it with any fitsweep or none."""

    def identify(dask_worker: Any) -> tuple[str, str | None]:
        try:
            import fitsweep.version
        except ImportError:
            return str(dask_worker.name), None
        return str(dask_worker.name), fitsweep.version.__version__

    return identify
