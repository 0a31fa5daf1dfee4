"""Loads a config and its tables, refusing whatever is wrong with them before any fitting."""

from collections.abc import Sequence

from fitsweep.analysis.design_candidates import list_candidates, measured_sets
from fitsweep.archive.folders import Location, folder_at
from fitsweep.archive.migration import continuing
from fitsweep.archive.opening import earlier_settings
from fitsweep.config.given import Given
from fitsweep.config.schema import Config
from fitsweep.config.source import ConfigSource
from fitsweep.petab.expansion import expand_petab
from fitsweep.study.base import Study
from fitsweep.study.declarations import declare_models
from fitsweep.study.expand_python import with_python_code, with_python_responses
from fitsweep.study.fit_study import FitStudy
from fitsweep.study.kinds import make_study
from fitsweep.study.tables import read_tables


def load_study(
    given: Given, overrides: Sequence[str] = (), *, growing: bool = False, output: Location | None = None
) -> Study:
    """`output` is where the study is to be stored, unless whatever is there will be overwritten."""
    source = _expanded(given, overrides)
    if output is not None and (earlier := earlier_settings(folder_at(output))):
        source = source.with_config(continuing(source.config, earlier))
    with source.locating():
        study = make_study(source.config, read_tables(source, growing=growing))
        study.prepare()
        if source.config.design.model_fields_set and isinstance(study, FitStudy):
            case = study.case(0)
            measured_sets(study, case)
            list_candidates(study, case)
    return study


def _expanded(given: Given, overrides: Sequence[str]) -> ConfigSource:
    """The config as it will be stored, which needs no other file and leaves nothing to be inferred.

    The overrides are applied first. A PEtab problem is then translated, the settings are validated, and each of
    the steps below fills in more of them.
    """
    source = ConfigSource(given, overrides, expand_petab)
    with source.locating():
        for step in (with_python_code, with_python_responses, _with_implied_objective):
            source = source.with_config(step(source))
    return source


def _with_implied_objective(source: ConfigSource) -> Config:
    """Noise formulas and priors change the default, which a reader of the stored config could not tell."""
    config = source.config
    if config.objective or config.sweep.objectives or "measurements" not in source.tables:
        return config
    needs_likelihood = any(declaration.needs_likelihood for declaration in declare_models(config))
    return config.model_copy(update={"objective": {"name": "likelihood"}}) if needs_likelihood else config
