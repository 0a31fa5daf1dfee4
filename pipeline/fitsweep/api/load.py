"""Loads a config and its tables, refusing whatever is wrong with them before any fitting."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fitsweep.analysis.design_candidates import list_candidates, measured_sets
from fitsweep.config.given import Given
from fitsweep.config.schema import Config
from fitsweep.config.source import ConfigSource
from fitsweep.errors import InputError
from fitsweep.kinds.optimum.expansion import GOAL, with_goal
from fitsweep.petab.expansion import expand_petab
from fitsweep.study.base import Study
from fitsweep.study.declarations import declare_models
from fitsweep.study.expand_python import with_python_code, with_python_responses
from fitsweep.study.kinds import make_study
from fitsweep.study.tables import read_tables


def _expand(raw: Mapping[str, Any], file: Path | None) -> Mapping[str, Any]:
    return with_goal(expand_petab(raw, file))


def load_study(given: Given, overrides: Sequence[str] = (), *, growing: bool = False) -> Study:
    source = ConfigSource(given, overrides, _expand)
    with source.locating(), _in_users_terms(source.config):
        for complete in (with_python_code, with_python_responses):
            source = source.with_config(complete(source))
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
        raise
