"""A config as the user gave it: from a file or a dict, with overrides, and able to say where each key came from."""

import copy
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from fitsweep.config.data import TABLE_SECTIONS, code_page
from fitsweep.config.schema import Config, RivalSettings
from fitsweep.config.yaml_file import DEEPEST, parse_yaml
from fitsweep.errors import InputError, Key
from fitsweep.text import decode, read_bytes

LARGEST_FILE = 1 << 20
MOST_VALUES_IN_RANGES = 2_000_000
LARGEST_MODEL = {"odes": 1_000, "parameters": 2_000, "define": 20_000, "outputs": 20_000, "constants": 20_000}

# Rewrites settings in another format as fitsweep's own, given the file that they came from.
Expansion = Callable[[Mapping[str, Any], Path | None], Mapping[str, Any]]


class ConfigSource:
    """`tables` maps each role to a path or a DataFrame; in `config` a DataFrame appears as a placeholder."""

    def __init__(
        self,
        given: str | os.PathLike[str] | Mapping[str, Any],
        overrides: Sequence[str] = (),
        expand: Expansion | None = None,
    ) -> None:
        self.file = None if isinstance(given, Mapping) else Path(given)
        self.folder = self.file.parent if self.file else Path()  # to which its paths are relative
        self._lines: dict[Key, int] = {}
        self._overridden: dict[Key, str] = {}
        raw: Any = given
        if self.file is not None:
            raw, self._lines = parse_yaml(_read_config(self.file), str(self.file))
        with self.locating():
            if not isinstance(raw, Mapping):
                raise InputError("a config is a mapping with model, data and parameters. `fitsweep init` has examples.")
            for override in overrides:
                raw = self._apply(override, raw)
            if expand is not None:
                raw = expand(raw, self.file)
            _check_ranges(raw)
            self.tables: dict[str, Any] = {}
            self.config = Config.parse(self._take_tables(raw))
            _check_model_size(self.config)

    def with_config(self, config: Config) -> Self:
        """The same file and tables, with settings that have been filled in further."""
        completed = copy.copy(self)
        completed.config = config
        return completed

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give any InputError raised inside the file and line of its key."""
        try:
            yield
        except InputError as error:
            error.place = error.place or self._place(error.key)
            raise

    def _place(self, key: Key) -> str:
        prefixes = [key[:length] for length in range(len(key), 0, -1)]
        for prefix in prefixes:
            if prefix in self._overridden:
                return f"--set {self._overridden[prefix]}"
        if self.file is None:
            return ""
        # A single item written without its list has no index in the file.
        written: Key = ()
        for part in key:
            if (*written, part) in self._lines:
                written = (*written, part)
            elif not isinstance(part, int):
                break
        return f"{self.file}:{self._lines[written]}" if written else str(self.file)

    def _apply(self, override: str, raw: Mapping[str, Any]) -> Mapping[str, Any]:
        dotted, equals, text = override.partition("=")
        key = tuple(part.strip() for part in dotted.split("."))
        if not equals or not all(key):
            raise InputError("write KEY=VALUE, for example sweep.starts=100.", place=f"--set {override}")
        if re.search("[\ud800-\udfff]", dotted):
            raise InputError("the key is not valid UTF-8. Check the terminal's encoding.", place=f"--set {dotted!a}")
        if len(key) > DEEPEST:
            raise InputError(f"the key nests more than {DEEPEST} levels deep.", place=f"--set {dotted[:60]}...")
        value, _ = parse_yaml(text, f"--set {dotted}")
        for length in range(1, len(key) + 1):
            if length == len(key) or key[:length] not in self._lines:
                self._overridden[key[:length]] = override
        return _with_value(raw, key, value)

    def _take_tables(self, raw: Mapping[str, Any]) -> Mapping[str, Any]:
        for role, section in TABLE_SECTIONS.items():
            table = raw[section].get(role) if isinstance(raw.get(section), Mapping) else None
            if isinstance(table, str | os.PathLike):
                self.tables[role] = self.folder / os.path.expanduser(os.fspath(table).replace("\\", "/"))
                raw = _with_value(raw, (section, role), os.fspath(table))
            elif hasattr(table, "iloc") and hasattr(table, "columns"):
                self.tables[role] = table
                raw = _with_value(raw, (section, role), "<DataFrame>")
            elif table is not None:
                message = "this should be a file name, or from Python a DataFrame. To choose a sheet, set data.sheet."
                raise InputError(message, (section, role))
        return raw


def _read_config(file: Path) -> str:
    """A config that is not Unicode is in the code page that it names for its tables."""
    raw, encoding = read_bytes(file, LARGEST_FILE), None
    if stated := re.search(rb"(?m)^[^#\n]*\bencoding:[ \t'\"]+([\w-]+)", raw):
        with suppress(ValueError):  # Validation reports it, with its line.
            encoding = code_page(stated[1].decode())
    return decode(raw, str(file), encoding)


def _check_ranges(raw: Mapping[str, Any]) -> None:
    """Validation writes every range out, so they are counted before it."""
    total = 0.0
    for key, count in _range_counts(raw, ()):
        total += count
        # A single range that is too long gets its own message from the validation.
        if total > MOST_VALUES_IN_RANGES and count < total:
            raise InputError(
                f"all ranges together pass the limit of {MOST_VALUES_IN_RANGES:,} values. Lower a count.", key
            )


def _range_counts(raw: Any, key: Key) -> Iterator[tuple[Key, float]]:
    if len(key) > DEEPEST:
        raise InputError(f"the config nests more than {DEEPEST} levels deep.", key[:3])
    if isinstance(raw, Mapping):
        if "to" in raw:
            with suppress(TypeError, ValueError, OverflowError):
                yield key, max(0.0, float(raw.get("count", 0)))
        for name, value in raw.items():
            yield from _range_counts(value, (*key, name))
    elif isinstance(raw, list | tuple):
        for index, value in enumerate(raw):
            yield from _range_counts(value, (*key, index))


def _check_model_size(config: Config) -> None:
    for label, rival in {"": RivalSettings(), **config.sweep.models}.items():
        place = ("sweep", "models", label) if label else ()
        for section, most in LARGEST_MODEL.items():
            if section == "parameters":
                names, key = {*config.parameters, *rival.parameters}, (*place, section)
            else:
                names, key = (
                    {*getattr(config.model, section), *getattr(rival.model, section)},
                    (*place, "model", section),
                )
            if len(names) > most:
                raise InputError(f"there are {len(names):,} entries, and the limit is {most:,}. Reduce the model.", key)


# The key that a short form such as `starts: 64` or `estimator: bfit` stands for.
_SHORT_FORMS = {"estimator": "name", "objective": "name", "starts": "count", "replicates": "count", "model": "builtin"}


def _with_value(raw: Any, key: tuple[str, ...], value: Any, parent: Key = ()) -> Any:
    """A copy of `raw` with the value set, or removed if it is None."""
    if not key:
        return value
    name, rest = key[0], key[1:]
    if isinstance(raw, list):
        if not re.fullmatch(r"\d{1,9}", name) or int(name) >= len(raw):
            raise InputError(f"this is a list: set all of it, or an item from 0 to {len(raw) - 1}.", parent)
        return [_with_value(item, rest, value, parent) if i == int(name) else item for i, item in enumerate(raw)]
    if raw is not None and not isinstance(raw, Mapping):
        short_form = "guess" if parent[-2:-1] == ("parameters",) else _SHORT_FORMS.get(str(parent[-1]))
        if short_form is None:
            raise InputError(f"this is a single value, so it has no {name!r} to set.", parent)
        raw = {short_form: raw}
    changed = {**(raw or {}), name: _with_value((raw or {}).get(name), rest, value, (*parent, name))}
    if changed[name] is None:
        del changed[name]
    return changed
