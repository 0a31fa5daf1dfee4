"""Brings what earlier versions stored into today's form. It is applied on reading, and changes nothing on disk.

The first release stored stand-ins: formulas for a Python model's results, an empty file name for a river's
measurements, and for a goal an output, an objective and a table with one measurement.
"""

import copy
import functools
import operator
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from fitsweep.data.table import Table

if TYPE_CHECKING:
    from fitsweep.config.schema import Config

_GOAL_OUTPUT = "_goal"

# How the first release did what has since become a setting with another default. A stored config holds every
# default of its day, so one that lacks such a key is of that release.
RELEASED_SETTINGS: dict[tuple[str, ...], object] = {
    ("solver", "scaling"): "measurements",
    ("sweep", "starts", "magnitudes"): "even",
    ("verify",): False,
}


def migrate_config(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A config that is already in today's form comes back equal."""
    config = copy.deepcopy(dict(stored))
    for model in (config["model"], *(rival["model"] for rival in config["sweep"]["models"].values())):
        if model.get("python"):
            model["outputs"] = {}
        model.setdefault("start_is_given", False)
    if config["data"].get("measurements") == "":
        del config["data"]["measurements"]
    if config.get("objective") == {"name": "goal"}:
        del config["objective"], config["data"]["measurements"], config["model"]["outputs"][_GOAL_OUTPUT]
    for (*sections, name), value in RELEASED_SETTINGS.items():
        functools.reduce(operator.getitem, sections, config).setdefault(name, value)
    return config


def stored_settings(stored: Mapping[str, Any]) -> "Config":
    """A stored config as today's settings, with the defaults of those that are newer than the archive."""
    from fitsweep.config.schema import Config

    return Config.parse(migrate_config(stored))


def continuing(config: "Config", stored: "Config") -> "Config":
    """The config with which to go on with an archive. One that the first release began keeps that release's ways.

    A setting that the user gives is left as it is, and is then compared with the archive like any other.
    """
    if any(functools.reduce(getattr, key, stored) != value for key, value in RELEASED_SETTINGS.items()):
        return config
    for key, value in RELEASED_SETTINGS.items():
        config = _with_default(config, key, value)
    return config


def _with_default(settings: Any, key: Sequence[str], value: object) -> Any:
    name, *rest = key
    if rest:
        return settings.model_copy(update={name: _with_default(getattr(settings, name), rest, value)})
    return settings if name in settings.model_fields_set else settings.model_copy(update={name: value})


def migrate_tables(stored: Mapping[str, Table], config: Mapping[str, Any]) -> dict[str, Table]:
    """The stand-in table may outlast the stand-ins of the config, which is rewritten when its analysis changes."""
    tables = dict(stored)
    if "optimise" in config:
        tables.pop("measurements", None)
    return tables
