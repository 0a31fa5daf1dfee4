"""Puts a study on every worker of a cluster, present and future, so that tasks need carry only their own part."""

import functools
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Concatenate, ParamSpec, TypeVar

from distributed import Client, Future, WorkerPlugin, get_worker

from fitsweep.config.schema import Config
from fitsweep.data.table import Table
from fitsweep.sweep.study import Study

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class StudyPlugin(WorkerPlugin):
    """Each worker builds the study again, and so its native code, for its own processor."""

    def __init__(self, config: Mapping[str, Any], tables: Mapping[str, Table]) -> None:
        self.config, self.tables = config, tables

    @functools.cached_property
    def study(self) -> Study:
        return Study(Config.parse(self.config), self.tables)


class Deployment:
    def __init__(self, client: Client, name: str) -> None:
        self.client, self._name = client, name

    def submit(
        self,
        function: Callable[Concatenate[Study, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future:
        # Binding the arguments keeps dask from searching them for tasks.
        task = functools.partial(_with_study, self._name, function, args, kwargs)
        return self.client.submit(task, key=f"{function.__name__}-{uuid.uuid4().hex}")

    def map(self, function: Callable[..., Result], jobs: Iterable[tuple[Any, ...]]) -> list[Result]:
        """Call `function(study, *job)` for each job."""
        return self.client.gather([self.submit(function, *job) for job in jobs])

    def cores(self) -> int:
        return sum(self.client.nthreads().values())


def _with_study(name: str, function: Callable[..., Result], args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> Result:
    plugin = get_worker().plugins[name]
    assert isinstance(plugin, StudyPlugin)
    return function(plugin.study, *args, **kwargs)


@contextmanager
def deployed(client: Client, study: Study) -> Iterator[Deployment]:
    name = f"fitsweep-{uuid.uuid4().hex}"
    client.register_plugin(StudyPlugin(study.config.to_json(), dict(study.tables)), name=name)
    try:
        yield Deployment(client, name)
    finally:
        if client.status == "running":
            with suppress(OSError, ValueError):
                client.unregister_worker_plugin(name)
