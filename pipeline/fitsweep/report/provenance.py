"""What an archive was made from."""

import io
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML

from fitsweep.archive.reader import Archive
from fitsweep.errors import listing
from fitsweep.report.blocks import Block, Code, table
from fitsweep.text import count_of

LONGEST_LIST = 50


def provenance_blocks(archive: Archive) -> Iterator[Block]:
    if rows := [[role, data.source, len(data), listing(data.columns, 12)] for role, data in archive.tables.items()]:
        yield table(["table", "read from", "rows", "columns"], rows)
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style, yaml.width = None, 100
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(_brief(archive.config), text)
    yield Code(text.getvalue())
    versions = ", ".join(f"{name} {version}" for name, version in archive.attributes["versions"].items())
    yield f"Made with {versions}."


def _brief(value: Any) -> Any:
    """Without empty sections, and with long axes cut short."""
    if isinstance(value, dict):
        return {key: brief for key, item in value.items() if (brief := _brief(item)) not in ({}, [])}
    if not isinstance(value, list):
        return value
    items = list(map(_brief, value[:LONGEST_LIST]))
    if len(value) > LONGEST_LIST:
        items.append(f"... {count_of(len(value) - LONGEST_LIST, 'more value')}")
    return items
