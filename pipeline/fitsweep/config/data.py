"""Settings of the tables."""

import codecs
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from fitsweep.config.base import EVERY, Label, Labels, Name, Settings, for_every_name
from fitsweep.errors import InputError, suggest

# The role of each table, and the section of the config that names it.
TABLE_SECTIONS = {
    "measurements": "data",
    "experiments": "data",
    "inputs": "data",
    "validation": "data",
    "candidates": "design",
    "sections": "river",
    "inflows": "river",
    "polluters": "river",
}


def _by_table(value: Any) -> Mapping[str, Any]:
    by_role = for_every_name(value)
    for role in by_role:
        if role != EVERY and role not in TABLE_SECTIONS:
            raise InputError(f"there is no such table. {suggest(str(role), TABLE_SECTIONS, 'tables')}", (role,))
    return by_role


def code_page(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding. Examples: cp1250, cp1251, cp1253, cp932, gbk.") from None
    return codecs.lookup(name).name


class TimeSettings(Settings):
    """How dates and clock times become numbers, and where those or numeric times are zero."""

    unit: str | None = None
    origin: Annotated[str, BeforeValidator(str)] | None = None
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    clock: Literal["time_of_day", "hours_minutes", "minutes_seconds"] = "time_of_day"


class DataSettings(Settings):
    measurements: str | None = None
    experiments: str | None = None
    inputs: str | None = None
    validation: str | None = None
    interpolation: Annotated[dict[str, Literal["linear", "hold"]], BeforeValidator(for_every_name)] = Field(
        default_factory=dict
    )
    columns: dict[Label, Name] = Field(default_factory=dict)
    sheet: Annotated[dict[str, Label], BeforeValidator(_by_table)] = Field(default_factory=dict)
    decimal: Annotated[dict[str, Literal[".", ","]], BeforeValidator(_by_table)] = Field(default_factory=dict)
    encoding: Annotated[Label, AfterValidator(code_page)] | None = None
    missing: Labels | None = None
    time: TimeSettings | None = None
    where: dict[str, Labels] = Field(default_factory=dict)
