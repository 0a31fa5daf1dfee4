"""The one interface through which a study's tasks are run."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeVar

Result = TypeVar("Result")


class Executor(Protocol):
    def map(self, function: Callable[..., Result], jobs: Iterable[tuple[Any, ...]]) -> list[Result]:
        """Call `function(study, *job)` for each job, and give the results in order."""
