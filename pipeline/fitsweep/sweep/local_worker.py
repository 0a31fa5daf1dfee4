"""A local worker process. It reads the scheduler's address from its input, and ends when the driver closes that."""

import asyncio
import logging
import os
import queue
import sys
import threading

from fitsweep.sweep.local_cluster import LOOPBACK


def _follow_driver(addresses: queue.SimpleQueue[str]) -> None:
    for line in sys.stdin:
        addresses.put(line.strip())
    os._exit(0)


async def _serve(addresses: queue.SimpleQueue[str]) -> None:
    from distributed import Worker

    import fitsweep.sweep.batch
    import fitsweep.sweep.deployment  # noqa: F401 (imported while the driver is still busy)

    logging.disable(logging.ERROR)
    address = addresses.get()
    async with Worker(address, nthreads=1, host=LOOPBACK, dashboard_address=f"{LOOPBACK}:0", memory_limit=0) as worker:
        await worker.finished()


if __name__ == "__main__":
    inbox: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_follow_driver, args=(inbox,), daemon=True).start()
    asyncio.run(_serve(inbox))
