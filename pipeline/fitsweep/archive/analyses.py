"""Analyses, stored in child groups. Each records which fits it saw, and counts as absent once there are others."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fitsweep.archive.arrays import Draft, put_array, put_coordinates
from fitsweep.archive.axis_names import stored_axes
from fitsweep.archive.checksums import file_checksums
from fitsweep.archive.chunks import FlatArray, chunk_shape
from fitsweep.archive.folders import Folder
from fitsweep.archive.reader import Archive
from fitsweep.archive.root import has_own_group, write_group
from fitsweep.arrays import Indices
from fitsweep.version import __version__

Parsed = TypeVar("Parsed")

# No axis can have the second name, which is not an identifier.
WORDED, TYPED = "json", "typed-json"


class CaseJson(NamedTuple):
    """A case's findings as users get them, and with each sentence as the numbers that it was made from."""

    worded: Any
    typed: Any


# The sections of a config that change no fit, and the stored analysis that each shapes.
ANALYSIS_SECTIONS = {"derived": ("analysis",), "statistics": ("analysis", "design"), "design": ("design",)}


def _basis(archive: Archive, name: str) -> dict[str, Any]:
    """Within one layout fits are only added, so their number identifies them."""
    settings = {key: archive.config.get(key) for key, shaped in ANALYSIS_SECTIONS.items() if name in shaped}
    return {"layout_id": archive.attributes.get("layout_id"), "done": archive.done, "settings": settings}


def store_analysis(
    archive: Archive,
    name: str,
    findings: Mapping[int, CaseJson],
    arrays: Mapping[str, tuple[Sequence[str], np.ndarray]] | None = None,
) -> None:
    """`findings` are by case. An array has a row for each case, and the given further dimensions."""
    plan, folder, draft = archive.plan, archive.folder, Draft()
    inner = {"parameter": plan.parameters, "start": range(plan.starts)} if arrays else {}
    axes = stored_axes(plan)
    put_coordinates(draft.root, {**axes, **inner})
    for variable, form in ((WORDED, 0), (TYPED, 1)):
        texts = [json.dumps(findings[case][form]) if case in findings else "" for case in range(plan.cases)]
        values = np.array(texts, dtype=object).reshape(plan.case_shape)
        put_array(draft.root, variable, tuple(axes), values, chunks=chunk_shape(plan.case_shape, 20_000))
    for variable, (dims, rows) in (arrays or {}).items():
        values = rows.reshape((*plan.case_shape, *rows.shape[1:]))
        put_array(draft.root, variable, (*axes, *dims), values, chunks=chunk_shape(values.shape, 8))
    files = draft.files()
    attributes = {"basis": _basis(archive, name), "fitsweep": __version__, "checksums": file_checksums(files)}
    with folder.writing():
        drop_analysis(folder, name)
        write_group(folder, {"basis": None}, name)
        folder.write({f"{name}/{key}": content for key, content in files.items()})
        write_group(folder, attributes, name)
    archive.damaged_analyses.discard(name)


def drop_analysis(folder: Folder, name: str) -> None:
    """It loses its basis first, so that what an interruption leaves of it is taken neither as whole nor as damaged."""
    if has_own_group(folder, name):
        write_group(folder, {"basis": None}, name)
        folder.delete_nodes(name)


class StoredAnalysis:
    def __init__(self, archive: Archive, name: str) -> None:
        self._archive = archive
        with archive.reading():
            group: Any = None if name in archive.damaged_analyses else archive.root.get(name)
        self._group = group if group is not None and group.attrs.get("basis") == _basis(archive, name) else None

    def __bool__(self) -> bool:
        return self._group is not None

    @property
    def is_of_first_release(self) -> bool:
        """That release alone stored no typed form."""
        with self._archive.reading():
            return self._group is not None and TYPED not in self._group

    def read(self, cases: Indices, parse: Callable[[Any], Parsed]) -> dict[int, Parsed]:
        """Of those cases that are stored. `parse` raises ValueError for JSON that it cannot read.

        The worded form serves where the typed one is missing, or holds statements that this release does not know.
        """
        if self._group is None:
            return {}
        with self._archive.reading():
            with suppress(KeyError, ValueError):
                return self._parsed(TYPED, cases, parse)
            return self._parsed(WORDED, cases, parse)

    def _parsed(self, variable: str, cases: Indices, parse: Callable[[Any], Parsed]) -> dict[int, Parsed]:
        assert self._group is not None
        array = self._group[variable]
        texts = FlatArray(array, array.ndim).read(cases) if array.ndim else [np.asarray(array[...]).item()] * len(cases)
        return {int(case): parse(json.loads(text)) for case, text in zip(cases, texts) if text}

    def per_fit(self, name: str) -> FlatArray | None:
        with self._archive.reading():
            return None if self._group is None else FlatArray(self._group[name], len(self._archive.plan.shape))
