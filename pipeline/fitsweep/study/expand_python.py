"""Turns `model: {python: file.py:function}` into settings that hold the code and name what it takes and gives.

Each prediction gets a stand-in formula that mentions every argument. So the arguments are resolved and checked as
any formula's names are, and the simulator then calls the function in the stand-in's place.
"""

import inspect
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fitsweep.config.python_model import PythonSettings
from fitsweep.config.schema import Config
from fitsweep.data.table import EXPERIMENT, FILE, Table
from fitsweep.errors import InputError, Key, within
from fitsweep.model.python_model import load_function, trust
from fitsweep.text import read_text

LARGEST_FILE = 4 << 20

Raw = Mapping[str, Any]


def trust_code(config: Config) -> None:
    for model in (config.model, *(rival.model for rival in config.sweep.models.values())):
        if model.python:
            trust(model.python.source)


def with_python_models(raw: Raw, file: Path | None, measurements: Callable[[Raw], Table]) -> Raw:
    """`measurements` reads a config's measurements, whose columns say what is predicted if the config does not."""
    expanded = _expanded(raw, file, ())
    if not any(not model["python"]["predicts"] for _, model, _ in _python_models(expanded)):
        return expanded
    with _quietly():
        table = measurements(expanded)
    columns = (name for name in table.columns if name.isidentifier() and not name.endswith(("_sd", "_weight")))
    return _expanded(
        raw, file, tuple(name for name in columns if table.is_numeric(name) and name not in (EXPERIMENT, FILE))
    )


def _python_models(raw: Raw) -> Iterator[tuple[Key, Raw, Raw]]:
    """The key of each, its settings, and its own parameters."""
    rivals = _mapping(_mapping(raw.get("sweep")).get("models"))
    for key, owner in [((), raw), *((("sweep", "models", label), _mapping(own)) for label, own in rivals.items())]:
        if _mapping(owner.get("model")).get("python"):
            yield (*key, "model"), owner["model"], _mapping(owner.get("parameters"))


def _mapping(value: Any) -> Raw:
    return value if isinstance(value, Mapping) else {}


def _expanded(raw: Raw, file: Path | None, columns: tuple[str, ...]) -> Raw:
    shared = _mapping(raw.get("model"))
    for key, model, parameters in list(_python_models(raw)):
        with within(*key):
            for name in model.keys() - {"python", "constants", "independent"}:
                raise InputError("a Python model takes only `constants` and `independent` beside it.", (name,))
            declared = [
                *_mapping(raw.get("parameters")),
                *parameters,
                *_mapping(shared.get("constants")),
                *_mapping(model.get("constants")),
            ]
            declared += _mapping(_mapping(raw.get("sweep")).get("values"))
            with within("python"):
                python = _loaded(PythonSettings.parse(model["python"]), file, declared)
        taken = {*python.arguments, model.get("independent", shared.get("independent", "time"))}
        predicts = python.predicts or tuple(name for name in columns if name not in taken)
        stand_in = " + ".join(("1", *python.arguments))
        settings = {
            "python": {**python.model_dump(), "predicts": predicts},
            "outputs": dict.fromkeys(predicts or ["_"], stand_in),
        }
        raw = _replaced(raw, key, {**model, **settings})
    return raw


def _replaced(raw: Raw, key: Key, value: Any) -> Raw:
    return {**raw, str(key[0]): _replaced(raw[str(key[0])], key[1:], value) if key[1:] else value}


def _loaded(python: PythonSettings, config: Path | None, declared: list[str]) -> PythonSettings:
    """An argument with a default is passed only if the config declares it; **keywords gets all that it declares."""
    file, _, name = python.function.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f"write the file and the function, as in model.py:simulate, not {python.function!r}.")
    source = read_text((config.parent if config else Path()) / file.replace("\\", "/"), LARGEST_FILE)
    trust(source)
    arguments: list[str] = []
    for own in inspect.signature(load_function(source, python.function)).parameters.values():
        if own.kind in (own.POSITIONAL_ONLY, own.VAR_POSITIONAL):
            raise InputError(f"{name} must take its arguments by name, which {own.name!r} does not allow.")
        arguments += (
            declared if own.kind == own.VAR_KEYWORD else [own.name] * (own.default is own.empty or own.name in declared)
        )
    return python.model_copy(update={"source": source, "arguments": tuple(dict.fromkeys(arguments))})


@contextmanager
def _quietly() -> Iterator[None]:
    log = logging.getLogger("fitsweep")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
