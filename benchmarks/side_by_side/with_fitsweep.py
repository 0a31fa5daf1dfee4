"""Times fitsweep at its defaults: with_fitsweep.py PROBLEM BUDGET. With a budget of 0 it only exports the starts."""

import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd
import psutil
from problems import ATOL, CONFIGS, PROBLEMS, RTOL
from records import Record, seconds_per_call
from ruamel.yaml import YAML

import fitsweep
from fitsweep.api.compute import Compute
from fitsweep.api.load import load_study
from fitsweep.native.cache import cache_folder

EXPORTED_STARTS, FEWEST_STARTS, MOST_STARTS = 4096, 16, 200_000
PILOT_SHARE = 0.2


def config_for(problem, starts):
    if problem.config is None:
        config = {"petab": str(problem.petab)}
    else:
        file = CONFIGS / problem.config
        config = YAML(typ="safe").load(file)
        config["data"] = {key: str(file.parent / table) for key, table in config["data"].items()}
    if problem.name == "propane":
        config["model"]["constants"]["order"] = 1
    if problem.name == "chemcell":
        config["data"]["where"] = {"temperature": 80}
    return config | {"solver": {"rtol": RTOL, "atol": ATOL}, "sweep": {"starts": starts}}


def drawn_starts(study):
    """Without a config's own guess, which is start 0: for PEtab it is the optimum itself."""
    (guess,) = study.guesses.values()
    return pd.DataFrame(study.starts.draw(0), columns=study.plan.parameters)[0 if np.isnan(guess).any() else 1 :]


def starts_within(study, starts, budget):
    chain, began, count = study.chain(study.case(0)), time.process_time(), 0
    while (spent := time.process_time() - began) < PILOT_SHARE * budget and count < len(starts):
        chain.fit(starts[count])
        count += 1
    return int(np.clip(budget * count / spent, FEWEST_STARTS, MOST_STARTS))


def export_starts(problem):
    study = load_study(config_for(problem, EXPORTED_STARTS))
    starts = drawn_starts(study)
    starts.to_csv(problem.starts_file, index=False)
    return study, starts


def cpu_seconds_with_worker():
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


def cached_kernels():
    return set(folder.rglob("*")) if (folder := cache_folder()) else set()


def measure(problem, budget, may_repeat):
    """False if kernels had to be compiled, which happens once per installation and is not a problem's set-up."""
    record, kernels = Record.begin(problem.name, "fitsweep", ("fitsweep",)), cached_kernels()
    with tempfile.TemporaryDirectory() as folder, Compute(workers=1).starting() as connect:
        client = connect()
        fitsweep.run(config_for(problem, 2), f"{folder}/first.zarr", client)
        record.setup_seconds = cpu_seconds_with_worker()
        if may_repeat and cached_kernels() != kernels:
            return False
        study, starts = export_starts(problem)
        record.first_start, skipped = starts.iloc[0].to_dict(), int(starts.index[0])
        if problem.name == "boehm":
            record.gradient_seconds = gradient_seconds(study)
        count = starts_within(study, starts.to_numpy(), budget)
        began = cpu_seconds_with_worker()
        results = fitsweep.run(config_for(problem, count + skipped), f"{folder}/fits.zarr", client)
        record.fit_seconds = cpu_seconds_with_worker() - began
        record.losses = results.fits.loss.values[skipped:].tolist()
    record.save()
    return True


def gradient_seconds(study):
    problem, (nominal,) = study.case(0).problem, study.guesses.values()
    point, evaluation = problem.space.to_point(nominal), problem.evaluation
    assert PROBLEMS["boehm"].agrees(problem.loss(point))
    return seconds_per_call(lambda: (problem.loss(point), evaluation.jacobian @ evaluation.residuals))


def main(name, budget, attempt="first"):
    if not float(budget):
        export_starts(PROBLEMS[name])
    elif not measure(PROBLEMS[name], float(budget), may_repeat=attempt == "first"):
        subprocess.run([sys.executable, __file__, name, budget, "second"], check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
