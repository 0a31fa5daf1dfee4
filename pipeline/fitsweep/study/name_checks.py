"""Refuses a name in a config that no model uses, or that is not measured."""

from collections.abc import Sequence

from fitsweep.config.base import EVERY
from fitsweep.config.schema import Config
from fitsweep.errors import InputError, suggest
from fitsweep.study.bound_model import BoundModel
from fitsweep.study.plan import RESERVED_NAMES


def check_names(config: Config, bound_models: Sequence[BoundModel], responses: Sequence[str]) -> None:
    replicates = config.sweep.replicates
    used = {
        name for bound_model in bound_models for name in (*bound_model.model.parameters, *bound_model.model.constants)
    }
    used |= {
        name
        for bound_model in bound_models
        if bound_model.inequalities
        for name in bound_model.inequalities.sides.constants
    }
    for bound_model in bound_models:
        for name in (*config.parameters, *bound_model.declaration.own.parameters):
            if name not in used and name not in bound_model.declaration.used_names:
                with bound_model.declaration.locating("parameters"):
                    raise InputError("no formula uses this parameter. Use it, or remove it.", (name,))
    for name in config.derived.keys() - {
        name for bound_model in bound_models for name in bound_model.derived.responses
    }:
        raise InputError("no model has all the names in this formula. Check their spelling.", ("derived", name))
    for key in ("pure_error", "reference_sd"):
        for name in getattr(config.statistics, key).keys() - {EVERY, *responses}:
            advice = suggest(name, responses, "responses")
            raise InputError(f"{name!r} is not measured. {advice}", ("statistics", key, name))
    used |= set(replicates.noise.values() if replicates else ())
    for name in config.sweep.values:
        if name in RESERVED_NAMES:
            raise InputError(f"archives use the name {name!r} themselves. Rename it.", ("sweep", "values", name))
        if name not in used:
            advice = suggest(name, sorted(filter(str.isidentifier, used)))
            message = f"{name!r} is not a parameter or constant that the predictions use. {advice}"
            raise InputError(message, ("sweep", "values", name))
