"""Brings what earlier versions stored into today's form. It is applied on reading, and changes nothing on disk.

The first release stored stand-ins: formulas for a Python model's results, an empty file name for a river's
measurements, and for a goal an output, an objective and a table with one measurement.
"""

import copy
from collections.abc import Mapping
from typing import Any

from fitsweep.data.table import Table

_GOAL_OUTPUT = "_goal"


def migrate_config(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A config that is already in today's form comes back equal."""
    config = copy.deepcopy(dict(stored))
    for model in (config["model"], *(rival["model"] for rival in config["sweep"]["models"].values())):
        if model.get("python"):
            model["outputs"] = {}
    if config["data"].get("measurements") == "":
        del config["data"]["measurements"]
    if config.get("objective") == {"name": "goal"}:
        del config["objective"], config["data"]["measurements"], config["model"]["outputs"][_GOAL_OUTPUT]
    return config


def migrate_tables(stored: Mapping[str, Table], config: Mapping[str, Any]) -> dict[str, Table]:
    """The stand-in table may outlast the stand-ins of the config, which is rewritten when its analysis changes."""
    tables = dict(stored)
    if "optimise" in config:
        tables.pop("measurements", None)
    return tables
