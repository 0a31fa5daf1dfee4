"""Brings what earlier versions stored into today's form. It is applied on reading, and changes nothing on disk.

The first release stored formulas that stood in for a Python model's results.
"""

import copy
from collections.abc import Mapping
from typing import Any


def migrate_config(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A config that is already in today's form comes back equal."""
    config = copy.deepcopy(dict(stored))
    for model in (config["model"], *(rival["model"] for rival in config["sweep"]["models"].values())):
        if model.get("python"):
            model["outputs"] = {}
    return config
