"""The one interface through which a study's fits and tasks are run, and its version without a cluster."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

from fitsweep.execution.pending import Pending
from fitsweep.study.base import Study
from fitsweep.study.batch import Batch, fit_batch
from fitsweep.study.stages import Task

Result = TypeVar("Result")

# In this process, a batch is as many of these fits as begin within this time.
BATCH_FITS, BATCH_SECONDS = 4096, 0.5


class TaskResult(NamedTuple):
    task: Task
    value: Any


class Executor(ABC):
    """Runs work for one study."""

    @property
    @abstractmethod
    def cores(self) -> int:
        """How many are at work or ready for it now."""

    @abstractmethod
    def run(self, pending: Pending) -> Iterator[Batch | TaskResult | None]:
        """Yield fits and tasks as they finish, until none is pending. The caller may add more meanwhile.

        None is yielded while nothing finishes, so that the caller can keep its own clocks.
        """

    def show_progress(self, done: int, total: int) -> None:  # noqa: B027
        """Pass the count of finished fits on to whatever else displays it."""

    def map(self, function: Callable[..., Result], jobs: Iterable[tuple[Any, ...]]) -> list[Result]:
        """Call `function(study, *job)` for each job, and give the results in order. Jobs are drawn as needed."""
        numbers: dict[Task, int] = {}

        def tasks() -> Iterator[Task]:
            for number, job in enumerate(jobs):
                task = Task(function, job)
                numbers[task] = number
                yield task

        results = {}
        for result in self.run(Pending(tasks=tasks())):
            if isinstance(result, TaskResult):
                results[numbers.pop(result.task)] = result.value
        return [results[number] for number in range(len(results))]


class InProcessExecutor(Executor):
    """Starts at once, but has one core, and no defence against a fit that crashes or hangs."""

    def __init__(self, study: Study) -> None:
        self._study = study

    @property
    def cores(self) -> int:
        return 1

    def run(self, pending: Pending) -> Iterator[Batch | TaskResult]:
        while pending:
            if task := pending.take_task():
                yield TaskResult(task, task.function(self._study, *task.arguments))
            else:
                work = pending.take_fits(BATCH_FITS)
                batch = fit_batch(self._study, work, BATCH_SECONDS)
                pending.add_fits(work[len(batch) :])
                yield batch
