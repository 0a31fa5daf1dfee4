"""Times one peer on one problem. It runs in the peers' environment: measure_peer.py TOOL PROBLEM BUDGET [SETTINGS]."""

import csv
import importlib
import json
import sys
import time

from examples import EXAMPLES
from problems import PROBLEMS
from records import Record, cpu_seconds

# Saving is not timed. It keeps the finished fits if a later one hangs and the driver ends this process.
SAVE_SECONDS = 1.0


def load_equations(problem):
    if problem.config:
        return EXAMPLES[problem.name]()
    from from_petab import read_equations

    return read_equations(problem.petab)


def fit_within_budget(fitter, problem, budget, record):
    with problem.starts_file.open() as file:
        starts = [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]
    record.first_start, saved = starts[0], 0.0
    for start in starts:
        began = time.process_time()
        record.losses.append(fitter.fit(start))
        record.fit_seconds += time.process_time() - began
        if record.fit_seconds >= budget:
            break
        if record.fit_seconds > saved + SAVE_SECONDS:
            record.save()
            saved = record.fit_seconds


def main(tool, name, budget, overrides="{}"):
    problem, peer = PROBLEMS[name], importlib.import_module(f"with_{tool}")
    equations = load_equations(problem)
    settings = peer.DEFAULTS | peer.BEST.get(name, {}) | json.loads(overrides)
    fitter = peer.Fitter(problem, equations, settings)
    record = Record.begin(name, tool, peer.PACKAGES, settings=settings)
    record.setup_seconds = cpu_seconds() + getattr(fitter, "earlier_build_seconds", 0.0)
    record.loss_at_optimum = fitter.loss({name: one.best for name, one in equations.parameters.items()})
    if not problem.agrees(record.loss_at_optimum):
        record.failure = f"its loss at the optimum is {record.loss_at_optimum:.7g}"
    else:
        if name == "boehm" and hasattr(fitter, "gradient_seconds"):
            record.gradient_seconds = fitter.gradient_seconds()
        fit_within_budget(fitter, problem, float(budget), record)
    record.save()


if __name__ == "__main__":
    main(*sys.argv[1:])
