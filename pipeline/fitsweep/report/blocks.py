"""What an outline is made of. A plain string is a paragraph."""

import functools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fitsweep.findings.base import Coords
from fitsweep.report.formats import distinctly, number
from fitsweep.study.plan import describe_coords
from fitsweep.text import label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NUMERIC = re.compile(r"[-+]?[0-9.,]+(e[-+]?[0-9]+)?%?|-|[0-9,]+/[0-9,]+")


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Points:
    sentences: Sequence[str]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class TextTable:
    titles: Sequence[str]
    rows: Sequence[Sequence[str]]

    @functools.cached_property
    def numeric(self) -> list[bool]:
        """For each column."""
        columns = range(len(self.titles))
        return [all(_NUMERIC.fullmatch(row[column]) or not row[column] for row in self.rows) for column in columns]


Draw = Callable[["Axes"], "Axes"]


@dataclass(frozen=True)
class Plot:
    name: str
    draw: Draw
    height: float = 3.0


@dataclass(frozen=True)
class Gallery:
    plots: Sequence[Plot]


@dataclass(frozen=True)
class Illustration:
    """Plots with their headings and captions. Making them may run the model, so only a renderer that draws asks."""

    blocks: Callable[[], Iterable["Block"]]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence["Block"]


Block = str | Heading | Points | Code | TextTable | Gallery | Illustration | Section


def table(titles: Sequence[str], rows: Iterable[Sequence[Any]]) -> TextTable:
    return TextTable(titles, [[number(cell) for cell in row] for row in rows])


def labels_apart(labels: Sequence[Any]) -> list[str]:
    """The labels of one axis, of which no two print alike."""
    texts = list(map(label_text, labels))
    return texts if len(set(texts)) == len(set(labels)) or isinstance(labels[0], str) else distinctly(labels)


def titled(title: str, coords: Coords) -> str:
    return f"{title}: {describe_coords(coords)}" if coords else title


def under(title: str, blocks: Iterable[Block]) -> list[Block]:
    """The blocks under a heading, or nothing if there are none."""
    listed = list(blocks)
    return [Heading(title), *listed] if listed else []


def with_illustrations(blocks: Iterable[Block], drawn: bool) -> list[Block]:
    """With each illustration made or else dropped, and without the sections that are then empty."""
    kept: list[Block] = []
    for block in blocks:
        if isinstance(block, Section):
            if inner := with_illustrations(block.blocks, drawn):
                kept.append(Section(block.title, inner))
        elif not isinstance(block, Illustration):
            kept.append(block)
        elif drawn:
            kept += block.blocks()
    return kept
