"""Recognises a config that is or names a PEtab problem, and lays its own settings over the translation."""

import importlib.util
import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fitsweep.config.schema import Config, SweepSettings
from fitsweep.config.source import LARGEST_FILE
from fitsweep.config.yaml_file import parse_yaml
from fitsweep.errors import InputError, within
from fitsweep.petab.files import locate, read_problem
from fitsweep.text import read_text

_PROBLEM_KEYS = {"format_version", "problems", "parameter_file"}


def expand_petab(raw: Mapping[str, Any], file: Path | None) -> Mapping[str, Any]:
    if "petab" in raw:
        settings = {key: value for key, value in raw.items() if key != "petab"}
        with within("petab"):
            if not isinstance(raw["petab"], str | os.PathLike):
                raise InputError("this should be the name of a PEtab problem's YAML file.")
            file = locate(raw["petab"], file)
            problem, _ = parse_yaml(read_text(file, LARGEST_FILE), str(file))
    elif file is not None and _PROBLEM_KEYS & raw.keys():
        # What --set added to a problem's own file is fitsweep's.
        settings = {key: value for key, value in raw.items() if key in Config.model_fields}
        problem = {key: value for key, value in raw.items() if key not in settings}
    else:
        return raw
    if not all(importlib.util.find_spec(library) for library in ("petab", "libsbml")):
        raise InputError("a PEtab problem needs more libraries: pip install 'fitsweep[petab]'.", place=str(file))
    from fitsweep.petab.translation import translate

    return _overlaid(translate(read_problem(problem, file)), settings)


def _overlaid(translated: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """A name that the config declares loses its meaning in the problem, so a constant can become a parameter."""
    likelihood, model = translated.pop("objective"), translated["model"]
    for name, parameter in _section(settings, "parameters").items():
        model["constants"].pop(name, None)
        if isinstance(parameter, numbers.Real):
            settings["parameters"] = {**settings["parameters"], name: {"guess": parameter}}
    for name in (*_section(_section(settings, "model"), "constants"), *_section(_section(settings, "model"), "define")):
        for section in (translated["parameters"], model["constants"], model["define"]):
            section.pop(name, None)
    merged = _merged(translated, settings)
    if swept := _section(settings, "sweep").get("objectives"):
        with within("sweep"):
            methods = SweepSettings.parse({"objectives": swept}).objectives
        objectives = {label: _with_errors(method, likelihood) for label, method in methods.items()}
        return merged | {"sweep": {**settings["sweep"], "objectives": objectives}}
    return merged | {"objective": _with_errors(settings.get("objective") or "likelihood", likelihood)}


def _with_errors(method: Any, likelihood: Mapping[str, Any]) -> Any:
    """Every objective keeps the problem's transforms, and the likelihood its distributions too."""
    method = {"name": method} if isinstance(method, str) else method
    if not isinstance(method, Mapping):
        return method
    is_likelihood = method.get("name", "likelihood") == "likelihood"
    return {**(likelihood if is_likelihood else {"transform": likelihood["transform"]}), **method}


def _section(settings: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    return settings[key] if isinstance(settings.get(key), Mapping) else {}


def _merged(below: Any, above: Any) -> Any:
    if not (isinstance(below, Mapping) and isinstance(above, Mapping)):
        return below if above is None else above
    return {
        **below,
        **{key: value if key == "prior" else _merged(below.get(key), value) for key, value in above.items()},
    }
