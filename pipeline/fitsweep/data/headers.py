"""Matches the headers that people write to the names that a config uses."""

import logging
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence

from fitsweep.data.moments import time_unit
from fitsweep.errors import InputError

log = logging.getLogger(__name__)

LONGEST_HEADER = 300

_UNITS = re.compile(r"(?:\((.*)\)|\[(.*)\])\s*$")
_TIME_AND_UNIT = re.compile(r"(time|t(?= ?/))[/,_ ]+(\w+)", re.IGNORECASE)


def _split_unit(header: str) -> tuple[str, str]:
    header = unicodedata.normalize("NFKC", header[:LONGEST_HEADER])
    if match := _UNITS.search(header):
        return header[: match.start()], (match[1] or match[2] or "").strip()
    if (match := _TIME_AND_UNIT.fullmatch(header)) and time_unit(match[2]):
        return match[1], match[2]
    return header, ""


def unit_of(header: str) -> str:
    return _split_unit(header)[1]


def _without_units(header: str) -> str:
    return re.sub(r"[\s-]+", "_", _split_unit(header)[0].strip())


def _squeezed(header: str) -> str:
    return "".join(unicodedata.normalize("NFKC", header).casefold().split())


def _loose(header: str) -> str:
    return _without_units(header).casefold().replace("_", "")


class HeaderMatcher:
    """`wanted` names match loosely; `reserved` ones only exactly; `renames` maps any header to any name.

    An alias stands for the time where no header gives that. `renamed` collects the renames that met their header.
    """

    def __init__(
        self,
        wanted: Collection[str],
        reserved: Collection[str] = (),
        renames: Mapping[str, str] | None = None,
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        self._wanted, self._renames, self._aliases = sorted(wanted), renames or {}, aliases or {}
        self._exact = {*wanted, *reserved}
        self.renamed: set[str] = set()
        self._recognised = {_loose(name) for name in (*wanted, *self._renames, *self._aliases)} - {""}

    def is_used(self, name: str) -> bool:
        return name in self._exact

    def count_known(self, cells: Sequence[str]) -> int:
        return len({cell for cell in cells if _loose(cell) in self._recognised or cell in self._exact})

    def names(self, headers: Sequence[str], place: str) -> list[str]:
        """A name for each header; one that matches nothing stays as it is."""
        matched: dict[int, str] = {}

        def match(
            targets: Mapping[str, str], spelling: Callable[[str], str], may: Callable[[str], bool] = bool
        ) -> None:
            taken = set(matched.values())
            by_spelling: dict[str, set[str]] = {}
            for written, name in targets.items():
                if name not in taken:
                    by_spelling.setdefault(spelling(written), set()).add(name)
            for column, header in enumerate(headers):
                if (
                    column in matched
                    or not header
                    or not may(header)
                    or not (names := by_spelling.get(spelling(header)))
                ):
                    continue
                if len(names) > 1:
                    choices = " or ".join(map(repr, sorted(names)))
                    raise InputError(
                        f"the column {header!r} could be {choices}. Say which in data.columns.", place=place
                    )
                matched[column] = min(names)

        match(self._renames, str)
        match({name: name for name in self._exact}, str)
        match(self._renames, _squeezed)
        for spelling in (_without_units, _loose):
            match({name: name for name in self._wanted}, spelling)
        # T (K) is a temperature, however much it looks like t.
        for spelling in (_without_units, _loose):
            match(self._aliases, spelling, lambda header: not unit_of(header) or bool(time_unit(unit_of(header))))
        for column, name in matched.items():
            if name in self._aliases.values() and _without_units(headers[column]) in map(str.upper, self._aliases):
                log.info(f"{place}: read the column {headers[column]!r} as {name}.")
        written = {_squeezed(headers[column]) for column in matched}
        self.renamed.update(header for header in self._renames if _squeezed(header) in written)
        return self._distinct(headers, matched, place)

    def is_renamed(self, header: str) -> bool:
        return _squeezed(header) in map(_squeezed, self._renames)

    def _distinct(self, headers: Sequence[str], matched: Mapping[int, str], place: str) -> list[str]:
        first_header: dict[str, str] = {}
        for column, name in matched.items():
            if name in first_header:
                raise InputError(
                    f"the columns {first_header[name]!r} and {headers[column]!r} both stand for {name!r}. Rename one, "
                    "or say which in data.columns. Repeated measurements go in rows of their own.",
                    place=place,
                )
            first_header[name] = headers[column]
        names: dict[str, None] = {}
        for column, header in enumerate(headers):
            clashes = column not in matched and (not header or header in first_header or header in names)
            names[f"{header} (column {column + 1})".strip() if clashes else matched.get(column, header)] = None
        return list(names)
