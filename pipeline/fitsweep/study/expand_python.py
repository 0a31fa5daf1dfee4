"""Completes `model: {python: file.py:function}`: the code itself, and the names of what it takes and gives."""

import inspect
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fitsweep.config.python_model import PythonSettings
from fitsweep.config.schema import Config, ModelSettings
from fitsweep.config.source import ConfigSource
from fitsweep.data.table import EXPERIMENT, FILE, Table
from fitsweep.errors import InputError, listing, within
from fitsweep.model.python_model import load_function, trust
from fitsweep.study.tables import read_tables
from fitsweep.text import read_text

LARGEST_FILE = 4 << 20


def trust_code(config: Config) -> None:
    for python in config.python_models:
        trust(python.source)


def with_python_code(source: ConfigSource) -> Config:
    """Reads and runs each Python model's file, and lists the arguments that its function will be given."""
    config = source.config

    def loaded(python: PythonSettings, model: ModelSettings, parameters: Sequence[str]) -> PythonSettings:
        for name in model.model_dump(exclude_defaults=True):
            if name not in ("python", "constants", "independent"):
                raise InputError("a Python model takes only `constants` and `independent` beside it.", (name,))
        declared = [*config.parameters, *parameters, *config.model.constants, *model.constants, *config.sweep.values]
        with within("python"):
            return _with_code(python, source.folder, declared)

    return _with_each_python_model(config, loaded)


def with_python_responses(source: ConfigSource) -> Config:
    """A Python model that does not say what it `predicts` gets the measured columns that are not its arguments."""
    config = source.config
    if all(python.predicts for python in config.python_models) or "measurements" not in source.tables:
        return config
    with _quietly():
        measurements = read_tables(source)["measurements"]

    def completed(python: PythonSettings, model: ModelSettings, _: Sequence[str]) -> PythonSettings:
        if python.predicts:
            return python
        independent = model.independent if "independent" in model.model_fields_set else config.model.independent
        responses = tuple(name for name in _values_in(measurements) if name not in (*python.arguments, independent))
        if not responses:
            raise InputError(
                f"none of the columns ({listing(measurements.columns)}) is left for the Python model to predict. "
                "Name its results under `predicts`, and map their columns in data.columns.",
                place=measurements.source,
            )
        return python.model_copy(update={"predicts": responses})

    return _with_each_python_model(config, completed)


def _with_each_python_model(
    config: Config, change: Callable[[PythonSettings, ModelSettings, Sequence[str]], PythonSettings]
) -> Config:
    """`change` also gets the section that holds the Python model, and the names of the parameters beside that."""

    def changed(model: ModelSettings, parameters: Sequence[str]) -> ModelSettings:
        if model.python is None:
            return model
        with within("model"):
            return model.model_copy(update={"python": change(model.python, model, parameters)})

    shared = changed(config.model, list(config.parameters))
    rivals = {}
    for label, rival in config.sweep.models.items():
        with within("sweep", "models", label):
            rivals[label] = rival.model_copy(update={"model": changed(rival.model, list(rival.parameters))})
    return config.model_copy(update={"model": shared, "sweep": config.sweep.model_copy(update={"models": rivals})})


def _with_code(python: PythonSettings, folder: Path, declared: Sequence[str]) -> PythonSettings:
    """An argument with a default is passed only if the config declares it; **keywords gets all that it declares."""
    file, _, name = python.function.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f"write the file and the function, as in model.py:simulate, not {python.function!r}.")
    code = read_text(folder / file.replace("\\", "/"), LARGEST_FILE)
    trust(code)
    arguments: list[str] = []
    for argument in inspect.signature(load_function(code, python.function)).parameters.values():
        if argument.kind in (argument.POSITIONAL_ONLY, argument.VAR_POSITIONAL):
            raise InputError(f"{name} must take its arguments by name, which {argument.name!r} does not allow.")
        if argument.kind == argument.VAR_KEYWORD:
            arguments += declared
        elif argument.default is argument.empty or argument.name in declared:
            arguments.append(argument.name)
    return python.model_copy(update={"source": code, "arguments": tuple(dict.fromkeys(arguments))})


def _values_in(measurements: Table) -> list[str]:
    """The columns that could be measured values."""
    return [
        name
        for name in measurements.columns
        if name.isidentifier()
        and not name.endswith(("_sd", "_weight"))
        and name not in (EXPERIMENT, FILE)
        and measurements.is_numeric(name)
    ]


@contextmanager
def _quietly() -> Iterator[None]:
    """The tables are read again once the responses are known, and their remarks are made then."""
    log = logging.getLogger("fitsweep")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
