import itertools
import json
import logging
import os
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from distributed import Client, LocalCluster

from fitsweep.api.compute import Compute
from fitsweep.api.run import run_sweep
from fitsweep.cli import main
from fitsweep.startup import collect_garbage_rarely
from support import as_config

collect_garbage_rarely()


@pytest.fixture(scope="session")
def client():
    """Two worker threads in this process, so that tests share its compiled kernels."""
    addresses = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options = {"worker_dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}, "memory_limit": 0}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **addresses, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """Runs a config, or an example by name, into a fresh archive, without dask. Keywords replace sections."""
    folder, numbers = tmp_path_factory.mktemp("archives"), itertools.count()
    return lambda config, **sections: run_sweep(
        as_config(config, **sections), folder / f"{next(numbers)}.zarr", Compute(in_process=True), False
    )


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not strict JSON"))


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs a command in this process, in an empty working folder. An exception other than an exit fails the test."""
    monkeypatch.chdir(tmp_path)
    log, handler = logging.getLogger("fitsweep"), signal.getsignal(signal.SIGTERM)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["fitsweep", *map(str, arguments)])
        try:
            with pytest.raises(SystemExit) as stopped:
                main()
        finally:
            log.handlers.clear()
            log.propagate = True
            signal.signal(signal.SIGTERM, handler)
        return Outcome(stopped.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("FITSWEEP_REFERENCE_DATA")
    if not folder:
        pytest.skip("FITSWEEP_REFERENCE_DATA is not set")
    return Path(folder)
