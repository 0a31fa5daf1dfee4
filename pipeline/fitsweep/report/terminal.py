"""Renders an outline as plain text."""

import textwrap
from collections.abc import Iterable

from fitsweep.report.blocks import Block, Code, Heading, Points, Section, TextTable, with_illustrations
from fitsweep.report.formats import printable

WIDTH = 110


def render(blocks: Iterable[Block]) -> str:
    return "\n\n".join(filter(None, map(_text, with_illustrations(blocks, drawn=False))))


def _text(block: Block) -> str:
    match block:
        case Section(title, blocks):
            return f"{_underlined(title, '=')}\n\n{render(blocks)}"
        case Heading(text):
            return _underlined(text, "-")
        case Points(sentences):
            return render(sentences)
        case Code(text):
            return printable(text).rstrip()
        case TextTable():
            return _aligned(block)
        case str():
            return textwrap.fill(printable(block), WIDTH, break_long_words=False, break_on_hyphens=False)
    return ""


def _underlined(text: str, rule: str) -> str:
    line = printable(text)
    return f"{line}\n{rule * min(len(line), WIDTH)}"


def _aligned(table: TextTable) -> str:
    lines = [[printable(cell).replace("\n", "\\n") for cell in row] for row in (table.titles, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    lines.insert(1, ["-" * width for width in widths])
    pads = [str.rjust if is_numeric else str.ljust for is_numeric in table.numeric]
    return "\n".join(
        "  ".join(pad(cell, width) for cell, width, pad in zip(line, widths, pads)).rstrip() for line in lines
    )
