"""Findings as a piece of HTML for a notebook."""

from collections.abc import Iterable
from html import escape

from fitsweep.report.blocks import Block, Heading
from fitsweep.report.formats import Table


def html_fragment(parts: Iterable[Block]) -> str:
    return "".join(_table(part) if isinstance(part, Table) else _text(part) for part in parts)


def _text(text: str) -> str:
    # The class keeps a notebook from typesetting what lies between dollar signs.
    tag = "h4" if isinstance(text, Heading) else "p"
    return f'<{tag} class="tex2jax_ignore">{escape(text)}</{tag}>'


def _table(table: Table) -> str:
    rows = [("th", table.titles), *(("td", row) for row in table.rows)]
    lines = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) for tag, cells in rows)
    return f'<table class="tex2jax_ignore"><tr>{"</tr><tr>".join(lines)}</tr></table>'
