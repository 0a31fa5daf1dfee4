"""A file per experiment: finds the files that a wildcard matches, and stacks their tables."""

import itertools
import logging
import re
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from fitsweep.data.grid import NoRows, check_size
from fitsweep.data.table import EXPERIMENT, FILE, Table, fixed_folder, has_wildcard
from fitsweep.errors import InputError, listing
from fitsweep.text import as_label

log = logging.getLogger(__name__)

MOST_FILES = 10_000


def matching_files(pattern: Path, others: Collection[Path], most_bytes: int) -> list[Path]:
    """In natural order, run2 before run10; without hidden files, Excel's lock files, and the `others`."""
    folder, excluded = fixed_folder(str(pattern)), {other.resolve() for other in others}
    relative = re.sub(r"\*+", "*", pattern.relative_to(folder).as_posix()).replace("[", "[[]")
    matching = (
        file
        for file in folder.glob(relative)
        if not any(part.startswith((".", "~$")) for part in file.relative_to(folder).parts)
        and file.is_file()
        and file.resolve() not in excluded
    )
    files = list(itertools.islice(matching, MOST_FILES + 1))
    if not files:
        beside = sorted(entry.name for entry in folder.iterdir()) if folder.is_dir() else []
        advice = f"{folder} holds {listing(beside)}." if beside else f"The folder {folder} is empty or missing."
        raise NoRows(f"no file matches {pattern}. {advice}")
    if len(files) > MOST_FILES or sum(file.stat().st_size for file in files) > most_bytes:
        raise InputError(f"{pattern} matches more than the limit of {MOST_FILES:,} files or {most_bytes >> 20} MB.")
    return sorted(files, key=lambda file: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(file)), file))


def stack(pattern: Path, parts: Mapping[Path, Table], known: Collection[str]) -> Table:
    """A file with no experiment column is named by what the wildcard matched, or by its own name if that is `known`."""
    folder = fixed_folder(str(pattern))
    names = list(dict.fromkeys(name for part in parts.values() for name in part.columns if name != EXPERIMENT))
    check_size(sum(map(len, parts.values())), len(names), str(pattern))
    labels, first_file = [], dict[str, Path]()
    for file, part in parts.items():
        if EXPERIMENT in part.columns:
            labels.append(part.columns[EXPERIMENT])
        else:
            label = _label(pattern.relative_to(folder), file.relative_to(folder), known)
            if first_file.setdefault(label, file) != file:
                raise InputError(f"{first_file[label]} and {file} are both the experiment {label!r}. Rename one.")
            labels.append(np.full(len(part), label, dtype=object))
    columns = {EXPERIMENT: np.concatenate(labels)}
    for name in names:
        if lacking := [file.name for file, part in parts.items() if name not in part.columns]:
            log.info(f"{pattern}: the column {name!r} is not in {listing(lacking)}, so it counts as missing there.")
        is_numeric = all(part.is_numeric(name) for part in parts.values() if name in part.columns)
        columns[name] = np.concatenate([_column(part, name, is_numeric) for part in parts.values()])
    files = np.array([file.relative_to(folder).as_posix() for file in parts], dtype=object)
    columns[FILE] = np.repeat(files, [len(part) for part in parts.values()])
    faults = {name: fault for part in reversed(list(parts.values())) for name, fault in part.faults.items()}
    return Table(str(pattern), columns, np.concatenate([part.lines for part in parts.values()]), faults)


def _column(part: Table, name: str, is_numeric: bool) -> np.ndarray:
    if name not in part.columns:
        return np.full(len(part), np.nan) if is_numeric else np.full(len(part), "", dtype=object)
    return part.numbers(name) if is_numeric else part.labels(name)


def _label(pattern: Path, file: Path, known: Collection[str]) -> str:
    matched = []
    for wild, part in zip(pattern.with_suffix("").parts, file.with_suffix("").parts if file.suffix else file.parts):
        if has_wildcard(wild):
            before, *_, after = re.split(r"[*?]", wild)
            matched.append(part[len(before) : len(part) - len(after)].strip("_ ") or part)
    label = as_label("/".join(matched) or file.stem)
    whole_names = map(as_label, (file.stem, file.name, file.parts[0]))
    return next((name for name in (label, *whole_names) if name in known), label)
