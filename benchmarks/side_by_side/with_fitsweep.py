"""Times fitsweep at its defaults, as a user runs it: with_fitsweep.py PROBLEM BUDGET. Also exports its starts."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from problems import ATOL, CONFIGS, PROBLEMS, RTOL
from records import Record, cpu_seconds, seconds_per_call
from ruamel.yaml import YAML

from fitsweep.api.checking import load_study

EXPORTED_STARTS, FEWEST_STARTS, MOST_STARTS = 4096, 16, 200_000
PILOT_SECONDS = 0.5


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
    while (spent := time.process_time() - began) < PILOT_SECONDS and count < len(starts):
        chain.fit(starts[count])
        count += 1
    return int(np.clip(budget * count / spent, FEWEST_STARTS, MOST_STARTS))


def run_command(problem, starts):
    """The CPU seconds of the whole command, its worker's included, and the losses in its archive."""
    with tempfile.TemporaryDirectory() as folder:
        config, archive = Path(folder, "sweep.yaml"), Path(folder, "fits.zarr")
        config.write_text(json.dumps(config_for(problem, starts)))
        command = [Path(sys.executable).with_name("fitsweep"), "run", config, "-o", archive, "--workers", "1"]
        began = cpu_seconds()
        finished = subprocess.run(command, capture_output=True, text=True)
        seconds = cpu_seconds() - began
        if finished.returncode:
            sys.exit(finished.stderr)
        return seconds, xr.open_zarr(archive, consolidated=False).loss.values


def measure(problem, study, starts, budget):
    record = Record.begin(problem.name, "fitsweep", ("fitsweep",), first_start=starts.iloc[0].to_dict())
    skipped = int(starts.index[0])
    if problem.name == "boehm":
        record.gradient_seconds = gradient_seconds(study)
    count = starts_within(study, starts.to_numpy(), budget)
    record.setup_seconds = run_command(problem, 1)[0]
    seconds, losses = run_command(problem, count + skipped)
    record.fit_seconds, record.losses = seconds - record.setup_seconds, losses[skipped:].tolist()
    record.save()


def gradient_seconds(study):
    problem, (nominal,) = study.case(0).problem, study.guesses.values()
    point, evaluation = problem.space.to_point(nominal), problem.evaluation
    assert PROBLEMS["boehm"].agrees(problem.loss(point))
    return seconds_per_call(lambda: (problem.loss(point), evaluation.jacobian @ evaluation.residuals))


def main(name, budget):
    problem = PROBLEMS[name]
    study = load_study(config_for(problem, EXPORTED_STARTS))
    starts = drawn_starts(study)
    starts.to_csv(problem.starts_file, index=False)
    if float(budget):
        measure(problem, study, starts, float(budget))


if __name__ == "__main__":
    main(*sys.argv[1:])
