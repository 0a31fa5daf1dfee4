"""One worker process. Its parent writes its settings to its input, and closes that to end it."""

import asyncio
import faulthandler
import json
import logging
import os
import sys
import uuid
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fitsweep.execution.local_cluster import LEAN_DASK
from fitsweep.execution.processes import CANNOT_START, LOOPBACK, begin_as_child
from fitsweep.startup import collect_garbage_rarely

if TYPE_CHECKING:
    from distributed import Worker

CONNECT_SECONDS = 60
# A worker whose interpreter stays locked for this long prints where it is, and exits.
FROZEN_SECONDS = 120


async def _connect(address: str, name: str, tls: Mapping[str, str] | None = None, **network: Any) -> "Worker":
    from distributed import Security, Worker

    return await Worker(
        address,
        name=f"{name}/{uuid.uuid4().hex[:8]}",
        nthreads=1,
        memory_limit=0,
        dashboard_address=f"{LOOPBACK}:0",
        death_timeout=CONNECT_SECONDS,
        security=Security(require_encryption=True, **tls) if tls else None,
        **network,
    )


async def serve() -> int:
    try:
        import dask

        import fitsweep.execution.worker_cache  # noqa: F401 (imported while the driver is still busy)

        dask.config.set(LEAN_DASK)
        logging.disable(logging.ERROR)
        if not (line := sys.stdin.readline()):
            return 0
        begin_as_child()
        worker = await _connect(**json.loads(line))
    except Exception as error:
        print(f"A worker could not start: {error.__cause__ or error!r}", file=sys.stderr, flush=True)
        return CANNOT_START
    finished = asyncio.ensure_future(worker.finished())
    while not finished.done():
        faulthandler.dump_traceback_later(FROZEN_SECONDS, exit=True)
        await asyncio.wait([finished], timeout=FROZEN_SECONDS / 10)
    return 0


async def _main() -> None:
    # A thread that is in the middle of a fit must not hold up the exit.
    os._exit(await serve())


if __name__ == "__main__":
    faulthandler.enable()
    collect_garbage_rarely()
    # Windows' default loop is of another kind, beside which tornado would need a thread to watch its sockets.
    asyncio.Runner(loop_factory=asyncio.SelectorEventLoop).run(_main())
