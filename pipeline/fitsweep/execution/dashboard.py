"""Adds dask's dashboard to a scheduler of ours, once the run has lasted long enough for somebody to look at it."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fitsweep.execution.processes import LOOPBACK

if TYPE_CHECKING:
    from distributed import Scheduler

log = logging.getLogger(__name__)

# Importing bokeh takes about a second, which a short run should not pay.
DASHBOARD_DELAY_SECONDS = 10.0


@contextmanager
def delayed_dashboard(scheduler: "Scheduler") -> Iterator[None]:
    timer = threading.Timer(DASHBOARD_DELAY_SECONDS, _add_dashboard, (scheduler,))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def _add_dashboard(scheduler: "Scheduler") -> None:
    try:
        from distributed.dashboard.scheduler import connect
    except ImportError:  # bokeh is optional
        return
    scheduler.loop.add_callback(connect, scheduler.http_application, scheduler.http_server, scheduler)
    log.info(f"dask's dashboard is at http://{LOOPBACK}:{scheduler.http_server.port}/status")
