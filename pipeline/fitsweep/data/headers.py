"""Matches the headers that people write to the names that a config uses."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence

from fitsweep.errors import InputError

_UNITS = re.compile(r"\s*(\(.*\)|\[.*\])\s*$")


def _without_units(header: str) -> str:
    return re.sub(r"[\s-]+", "_", _UNITS.sub("", unicodedata.normalize("NFKC", header)).strip())


def _loose(header: str) -> str:
    return _without_units(header).casefold().replace("_", "")


class HeaderMatcher:
    """`wanted` names match loosely; `reserved` ones only exactly; `renames` maps any header to any name.

    An alias stands for its name where no header gives that name.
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
        self._recognised = {_loose(name) for name in (*wanted, *self._renames, *self._aliases)} - {""}

    def count_known(self, cells: Sequence[str]) -> int:
        return sum(_loose(cell) in self._recognised or cell in self._exact for cell in cells)

    def names(self, headers: Sequence[str], place: str) -> list[str]:
        """A name for each header; one that matches nothing stays as it is."""
        found: dict[int, str] = {}

        def match(targets: Mapping[str, str], spelling: Callable[[str], str]) -> None:
            taken = set(found.values())
            by_spelling: dict[str, set[str]] = {}
            for written, name in targets.items():
                if name not in taken:
                    by_spelling.setdefault(spelling(written), set()).add(name)
            for column, header in enumerate(headers):
                if column in found or not header or not (names := by_spelling.get(spelling(header))):
                    continue
                if len(names) > 1:
                    choices = " or ".join(map(repr, sorted(names)))
                    raise InputError(
                        f"the column {header!r} could be {choices}. Say which in data.columns.", place=place
                    )
                found[column] = min(names)

        match(self._renames, str)
        match({name: name for name in self._exact}, str)
        match(self._renames, lambda header: "".join(header.casefold().split()))
        for targets in ({name: name for name in self._wanted}, self._aliases):
            for spelling in (_without_units, _loose):
                match(targets, spelling)
        return self._distinct(headers, found, place)

    def _distinct(self, headers: Sequence[str], found: Mapping[int, str], place: str) -> list[str]:
        first_header: dict[str, str] = {}
        for column, name in found.items():
            if name in first_header:
                raise InputError(
                    f"the columns {first_header[name]!r} and {headers[column]!r} both stand for {name!r}. Rename one, "
                    "or say which in data.columns. Repeated measurements go in rows of their own.",
                    place=place,
                )
            first_header[name] = headers[column]
        names: list[str] = []
        for column, header in enumerate(headers):
            clashes = column not in found and (not header or header in first_header or header in names)
            names.append(f"{header} (column {column + 1})".strip() if clashes else found.get(column, header))
        return names
