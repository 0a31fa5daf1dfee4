"""Shortcuts to studies and single fits, without a cluster or an archive."""

from pathlib import Path

import numpy as np
import pandas as pd

from fitsweep.api.load import load_study
from fitsweep.config.source import TABLE_SECTIONS
from fitsweep.config.yaml_file import parse_yaml

CONFIGS = Path(__file__).parent.parent / "configs"


def example_path(name):
    return CONFIGS / (f"{name}.yaml" if "/" in name else f"{name}/sweep.yaml")


def as_config(config, **sections):
    """A dict, from a dict or an example's name. Keywords replace its sections, and None removes one."""
    if isinstance(config, str):
        file = example_path(config)
        config, _ = parse_yaml(file.read_text("utf-8"), str(file))
        for role, section in TABLE_SECTIONS.items():
            if isinstance(config.get(section, {}).get(role), str):
                config[section][role] = str(file.parent / config[section][role])
    return {key: value for key, value in {**config, **sections}.items() if value is not None}


def curve(formula, x, y, parameters, **sections):
    """The config of y = formula(x)."""
    data = {"measurements": pd.DataFrame({"x": x, "y": y})}
    return {"model": {"outputs": {"y": formula}}, "data": data, "parameters": parameters, **sections}


def study_of(config, **sections):
    return load_study(as_config(config, **sections))


def problem_of(config, **sections):
    return study_of(config, **sections).case(0).problem


def fit_once(config, guess=None, **sections):
    """The first case, from the given guess or else start 0."""
    study = study_of(config, **sections)
    return study.chain(study.case(0)).fit(study.starts.draw(0)[0] if guess is None else np.array(guess, dtype=float))
