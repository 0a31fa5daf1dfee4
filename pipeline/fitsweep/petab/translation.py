"""A whole PEtab problem as the settings and tables of an ordinary config."""

import logging
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fitsweep.data.table import EXPERIMENT
from fitsweep.errors import InputError, listing, suggest
from fitsweep.model.equations import names_in
from fitsweep.petab.conditions import Experiments, conditioned_ids
from fitsweep.petab.files import ProblemFiles, Row
from fitsweep.petab.network import Names, Network
from fitsweep.petab.observables import Observables
from fitsweep.petab.parameter_table import translate_parameter
from fitsweep.petab.sbml import Sbml

log = logging.getLogger(__name__)


def translate(files: ProblemFiles) -> dict[str, Any]:
    sbml, conditioned = Sbml(files.sbml), conditioned_ids(files.conditions)
    _check_targets(files, sbml, conditioned)
    names = Names((*sbml.variables, *sbml.reactions, *files.parameters, *files.observables, *conditioned))
    network = Network(sbml, names, files.parameters, conditioned)
    experiments = Experiments(files.conditions, files.measurements, network)
    observables = Observables(files.observables, files.measurements, network, experiments)
    model: dict[str, Any] = {
        "define": network.define,
        "odes": network.odes,
        "initial": network.initial,
        "outputs": observables.outputs,
        "noise": observables.noise,
    }
    equilibrate = experiments.equilibration()
    used = _used_names(model, equilibrate, {**experiments.columns, **observables.columns})
    listed = {names.of(name): translate_parameter(row) for name, row in files.parameters.items()}
    estimated = {name: settings for name, settings in listed.items() if isinstance(settings, dict)}
    if unused := [name for name in estimated if name not in used]:
        log.warning(f"Nothing that is simulated uses {listing(unused)} of the parameter table, so that is not fitted.")
    fixed = {name: value for name, value in listed.items() if name not in estimated}
    return {
        "model": {"constants": network.constants | fixed, **model, "equilibrate": equilibrate, "start": 0},
        "data": {
            "measurements": pd.DataFrame({EXPERIMENT: experiments.label_of_row, **observables.columns}),
            "experiments": pd.DataFrame({EXPERIMENT: experiments.labels, **experiments.columns}),
        },
        "parameters": {name: settings for name, settings in estimated.items() if name in used},
        "objective": observables.likelihood,
    }


def _check_targets(files: ProblemFiles, sbml: Sbml, conditioned: Mapping[str, Row]) -> None:
    rows = (*files.observables.values(), *files.conditions.values(), *files.measurements)
    cells = {cell for row in rows for cell in row.cells.values()}
    known = {*sbml.variables, *sbml.reactions, *re.findall(r"[^\W\d]\w*", " ".join(cells))}
    for name, row in {**conditioned, **files.parameters}.items():
        if name in conditioned and name not in known:
            raise row.error(name, f"neither the model nor an observable has this name. {suggest(name, sbml.variables)}")
        if name in sbml.assignment_rules or name in sbml.reactions:
            raise InputError(f"the model computes {name!r}, so a table cannot set it. Remove it.", place=row.place)
        if name in files.parameters and name in conditioned:
            raise InputError(f"the condition table sets {name!r} too. Keep it in one of them.", place=row.place)
        if name in files.parameters and sbml.is_state(name):
            raise InputError(f"{name!r} is a state. Set its initial value in the condition table.", place=row.place)


def _used_names(
    model: Mapping[str, Any], equilibrate: Mapping[str, Any] | None, columns: Mapping[str, Any]
) -> set[str]:
    """Those in formulas, and in the cells of the columns that these use."""
    used = names_in([*model.values(), equilibrate["then"] if equilibrate else {}])
    earlier = equilibrate["with"] if equilibrate else {}
    waiting = list(used)
    for name in waiting:
        named = {cell for cell in (*columns.get(name, ()), earlier.get(name)) if isinstance(cell, str)} - used
        used |= named
        waiting.extend(named)
    return used
