"""Sets the report as one HTML file that needs no network."""

from collections.abc import Sequence
from pathlib import Path

import jinja2

from fitsweep.archive.reader import Archive
from fitsweep.report.formats import printable
from fitsweep.report.outline import Section
from fitsweep.report.plots.figures import data_address


def html_page(archive: Archive, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if isinstance(value, str) else value,
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    environment.filters["image"] = lambda plot: data_address(plot.render("svg"))
    return environment.get_template("page.html").render(
        name=Path(archive.path).name.removesuffix(".zarr") or archive.path,
        created=archive.attributes["created"][:10],
        fits=f"{archive.done:,}",
        sections=sections,
    )
