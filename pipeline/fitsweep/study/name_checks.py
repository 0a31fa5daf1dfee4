"""Refuses a name in a config that no model uses, or that is not measured."""

from collections.abc import Sequence

from fitsweep.config.base import EVERY
from fitsweep.config.schema import Config
from fitsweep.errors import InputError, suggest
from fitsweep.study.bound_model import BoundModel
from fitsweep.study.plan import RESERVED_NAMES


def check_names(config: Config, bound_models: Sequence[BoundModel], responses: Sequence[str]) -> None:
    used = _names_in_use(bound_models)
    for bound_model in bound_models:
        declaration = bound_model.declaration
        for name in (*config.parameters, *declaration.rival.parameters):
            if name not in used and name not in declaration.used_names:
                with declaration.locating("parameters"):
                    raise InputError("no formula uses this parameter. Use it, or remove it.", (name,))
    for name in config.derived:
        if not any(name in bound_model.derived.responses for bound_model in bound_models):
            raise InputError("no model has all the names in this formula. Check their spelling.", ("derived", name))
    for key in ("pure_error", "reference_sd"):
        for name in getattr(config.statistics, key):
            if name != EVERY and name not in responses:
                advice = suggest(name, responses, "responses")
                raise InputError(f"{name!r} is not measured. {advice}", ("statistics", key, name))
    if config.sweep.replicates:
        used |= {name for name in config.sweep.replicates.noise.values() if isinstance(name, str)}
    for name in config.sweep.values:
        if name in RESERVED_NAMES:
            raise InputError(f"archives use the name {name!r} themselves. Rename it.", ("sweep", "values", name))
        if name not in used:
            advice = suggest(name, sorted(filter(str.isidentifier, used)))
            message = f"{name!r} is not a parameter or constant that the predictions use. {advice}"
            raise InputError(message, ("sweep", "values", name))


def _names_in_use(bound_models: Sequence[BoundModel]) -> set[str]:
    """The parameters and constants on which some prediction or constraint depends."""
    names: set[str] = set()
    for bound_model in bound_models:
        names.update(bound_model.model.parameters, bound_model.model.constants)
        if bound_model.inequalities:
            names.update(bound_model.inequalities.sides.constants)
    return names
