"""The raw result of one tool on one problem, kept as JSON so that a tool can be measured again alone."""

import json
import os
import platform
import re
import resource
import time
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path

from problems import PROBLEMS


@dataclass
class Record:
    problem: str
    tool: str
    machine: str
    versions: dict[str, str]
    settings: dict = field(default_factory=dict)
    load: float = 0.0
    setup_seconds: float = 0.0
    fit_seconds: float = 0.0
    losses: list[float] = field(default_factory=list)
    first_start: dict[str, float] = field(default_factory=dict)
    loss_at_optimum: float | None = None
    gradient_seconds: float | None = None
    failure: str | None = None

    @classmethod
    def begin(cls, problem, tool, packages=(), **fields):
        return cls(problem, tool, this_machine(), {name: version(name) for name in packages}, **fields)

    @classmethod
    def read(cls, problem, tool):
        file = PROBLEMS[problem].result_file(tool)
        return cls(**json.loads(file.read_text())) if file.is_file() else None

    def save(self):
        self.load, file = os.getloadavg()[0], PROBLEMS[self.problem].result_file(self.tool)
        partial = file.with_suffix(".partial")
        partial.write_text(json.dumps(asdict(self)))
        partial.replace(file)

    @property
    def successes(self):
        return sum(map(PROBLEMS[self.problem].is_success, self.losses))

    @property
    def seconds_per_success(self):
        return self.fit_seconds / self.successes if self.successes else None


def this_machine():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.is_file() else None
    return f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def cpu_seconds():
    """Of this process and all the children that it has waited for, such as compilers and workers."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def seconds_per_call(function, budget=1.0):
    function()
    began, calls = time.process_time(), 0
    while (spent := time.process_time() - began) < budget:
        function()
        calls += 1
    return spent / calls
