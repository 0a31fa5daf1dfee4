"""Renders an outline as HTML: a page that needs no network, or a fragment for a notebook."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from string import Template

from fitsweep.report.blocks import (
    Block,
    Code,
    Gallery,
    Heading,
    Plot,
    Points,
    Section,
    TextTable,
    with_illustrations,
)
from fitsweep.report.formats import printable

LONGEST_UNWRAPPED_CELL = 32


def page(name: str, subtitle: str, sections: Sequence[Block]) -> str:
    """Any paragraph among the sections is too important to wait for a heading."""
    titles, parts = list[str](), list[str]()
    for section in with_illustrations(sections, drawn=True):
        if isinstance(section, Section):
            titles.append(f'<a href="#section-{len(titles) + 1}">{_text(section.title)}</a>')
            parts.append(f'<section id="section-{len(titles)}">\n{_html(section)}\n</section>')
        else:
            parts.append(f'<div role="alert">{_html(section)}</div>')
    template = Template(Path(__file__).with_name("page.html").read_text("utf-8"))
    return template.substitute(
        name=_text(name), subtitle=_text(subtitle), contents="\n".join(titles), sections="\n".join(parts)
    )


def fragment(blocks: Iterable[Block]) -> str:
    # The class keeps a notebook from typesetting what lies between dollar signs.
    return f'<div class="tex2jax_ignore">{"".join(map(_html, with_illustrations(blocks, drawn=False)))}</div>'


def plots_in(blocks: Iterable[Block]) -> Iterator[Plot]:
    for block in blocks:
        if isinstance(block, Gallery):
            yield from block.plots
        elif isinstance(block, Section):
            yield from plots_in(block.blocks)


def _text(text: str) -> str:
    return escape(printable(text))


def _html(block: Block) -> str:
    match block:
        case Section(title, blocks):
            return "\n".join([f"<h2>{_text(title)}</h2>", *map(_html, blocks)])
        case Heading(text):
            return f"<h3>{_text(text)}</h3>"
        case Points(sentences):
            return "<ul>" + "".join(f"<li>{_text(sentence)}</li>" for sentence in sentences) + "</ul>"
        case Code(text):
            return f"<pre>{_text(text)}</pre>"
        case Gallery(plots):
            return "\n".join(['<div class="plots">', *map(_image, plots), "</div>"])
        case TextTable():
            return _table(block)
        case str():
            return f"<p>{_text(block)}</p>"
    return ""


def _image(plot: Plot) -> str:
    from fitsweep.report.plots.figures import render_plot

    data = base64.b64encode(render_plot(plot, "svg")).decode()
    return f'<img alt="Plot: {_text(plot.name)}" src="data:image/svg+xml;base64,{data}">'


def _table(table: TextTable) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(_cell(tag, *column) for column in zip(cells, table.numeric)) + "</tr>"

    body = "\n".join(row("td", cells) for cells in table.rows)
    head = row("th", table.titles)
    return f'<div class="scroll"><table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table></div>'


def _cell(tag: str, text: str, is_numeric: bool) -> str:
    style = ""
    if is_numeric:
        style = ' class="number"'
    elif len(text) > LONGEST_UNWRAPPED_CELL:
        style = ' class="prose"'
    return f"<{tag}{style}>{_text(text)}</{tag}>"
