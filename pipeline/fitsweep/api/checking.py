"""Loads a config, refusing whatever is wrong with it before any fitting, and sizes its sweep."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fitsweep.analysis.candidates import list_candidates, measured_sets
from fitsweep.api.running import Given
from fitsweep.config.schema import Config
from fitsweep.config.source import ConfigSource
from fitsweep.data.table import Table
from fitsweep.errors import InputError, listing
from fitsweep.petab.expansion import expand_petab
from fitsweep.status import Status
from fitsweep.sweep.backlog import Backlog
from fitsweep.sweep.batch import fit_batch
from fitsweep.sweep.declarations import declare_models
from fitsweep.sweep.goals import GOAL, with_goal
from fitsweep.sweep.local_cluster import available_cores
from fitsweep.sweep.python_models import with_python_models
from fitsweep.sweep.studies import make_study
from fitsweep.sweep.study import Study
from fitsweep.sweep.tables import read_tables
from fitsweep.text import count_of

TRIAL_FITS, TRIAL_SECONDS = 24, 2.0


def _expand(raw: Mapping[str, Any], file: Path | None) -> Mapping[str, Any]:
    def measurements(settings: Mapping[str, Any]) -> Table:
        return read_tables(ConfigSource(file or {}, (), lambda *_: settings))["measurements"]

    return with_goal(with_python_models(expand_petab(raw, file), file, measurements))


def load_study(given: Given, overrides: Sequence[str] = (), *, growing: bool = False) -> Study:
    source = ConfigSource(given, overrides, _expand)
    with source.locating(), _in_users_terms(source.config):
        study = make_study(_naming_objective(source.config), read_tables(source, growing=growing))
        study.prepare()
        if source.config.design.model_fields_set:
            case = study.case(0)
            measured_sets(study, case)
            list_candidates(study, case)
    return study


def _naming_objective(config: Config) -> Config:
    """Noise formulas and priors change the default, which a reader of the stored config could not tell."""
    if config.objective or config.sweep.objectives or not config.is_fit:
        return config
    needs_likelihood = any(declaration.needs_likelihood for declaration in declare_models(config))
    return config.model_copy(update={"objective": {"name": "likelihood"}}) if needs_likelihood else config


@contextmanager
def _in_users_terms(config: Config) -> Iterator[None]:
    """A fault in an output that fitsweep made up belongs to the setting that it was made from."""
    try:
        yield
    except InputError as error:
        if error.key == ("model", "outputs", GOAL):
            error.key = ("optimise",)
        elif error.key[:2] == ("model", "outputs") and config.model.python:
            error.key = ("model", "python")
        raise


def size_up(study: Study) -> dict[str, Any]:
    """The time comes from a few fits, spread over the plan."""
    plan = study.plan
    cases, starts = np.divmod(np.random.default_rng(0).integers(plan.fits, size=TRIAL_FITS), plan.starts)
    if study.resamples_residuals:
        cases -= cases % len(plan.axes["replicate"])
    cases *= not study.config.track
    fits = np.array(list(dict.fromkeys(cases * plan.starts + starts)))
    work = Backlog(study, iter([fits]), len(fits)).take(len(fits))
    batch = fit_batch(study, work, TRIAL_SECONDS)
    seconds = batch.values["seconds"]
    return {
        "axes": {**plan.axes, "start": range(plan.starts)},
        "parameters": plan.parameters,
        "aim": _aim(study),
        "fits": plan.fits,
        # The first fit also pays for late imports.
        "core_seconds": plan.fits * float(seconds[len(seconds) > 1 :].mean()),
        "cores": available_cores(),
        "bytes": plan.fits * plan.bytes_per_fit,
        "trials": Counter(map(Status, batch.values["status"])),
        "messages": sorted(set(batch.values.get("message", ())) - {""}),
    }


def _aim(study: Study) -> str:
    names = listing(study.plan.parameters, 12) or "no parameter"
    if not study.config.is_fit:
        return f"It minimises {'the cost' if study.config.river else 'its goal'} over {names}."
    observed = study.observations
    experiments = count_of(len(np.unique(observed.experiment)), "experiment")
    return f"It fits {names} to {count_of(len(observed), 'value')} of {listing(observed.responses)} in {experiments}."
