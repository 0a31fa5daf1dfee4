"""A river's tables, checked and turned into arrays. Sections are numbered from 1, going downstream."""

from collections.abc import Mapping

import numpy as np

from fitsweep.arrays import Indices, Vector
from fitsweep.data.table import Table
from fitsweep.errors import InputError, listing

COLUMNS = {
    "sections": (
        "section",
        "is_tributary",
        "length_miles",
        "deoxygenation_rate_20c_per_day",
        "reaeration_coefficient",
        "reaeration_exponent",
        "velocity_coefficient",
        "velocity_exponent",
    ),
    "inflows": ("section", "flow_cfs", "bod_mg_per_l", "dissolved_oxygen_mg_per_l"),
    "polluters": ("section", "flow_cfs", "raw_bod_mg_per_l", "dissolved_oxygen_mg_per_l"),
}
_SIGNED = {("sections", "reaeration_exponent"), ("sections", "velocity_exponent"), ("inflows", "flow_cfs")}


def _columns(table: Table, role: str) -> list[Vector]:
    columns = []
    for name in COLUMNS[role]:
        if name not in table.columns:
            raise InputError(f"there is no column {name!r} among {listing(table.columns)}. Add it.", place=table.source)
        values = table.numbers(name)
        if role == "inflows" and name.endswith("per_l"):
            values = np.where(table.numbers("flow_cfs") <= 0, 0.0, values)
        table.refuse(np.isnan(values), f"{name!r} is empty. Fill the cell in.")
        table.refuse((values < 0) & ((role, name) not in _SIGNED), f"{name!r} cannot be negative.")
        columns.append(values)
    return columns


class Basin:
    """Arrays by section or by polluter; sections are indexed from 0 here. A load is a flow times a concentration."""

    def __init__(self, tables: Mapping[str, Table]) -> None:
        self._read_sections(tables["sections"])
        sections, flow, bod, oxygen = _columns(tables["inflows"], "inflows")
        places = self._places(tables["inflows"], sections)
        entering = np.maximum(flow, 0)
        self.inflow = np.bincount(places, entering, self.count)
        self.withdrawal = np.bincount(places, entering - flow, self.count)
        self.bod_load = np.bincount(places, entering * bod, self.count)
        self.oxygen_load = np.bincount(places, entering * oxygen, self.count)

        table = tables["polluters"]
        sections, self.polluter_flow, self.raw_bod, self.polluter_oxygen = _columns(table, "polluters")
        self.sites = self._places(table, sections)
        repeated = ~np.isin(np.arange(len(table)), np.unique(self.sites, return_index=True)[1])
        table.refuse(repeated, "this section already has a polluter. Add their flows and loads up, or split it.")
        table.refuse(self.polluter_flow == 0, "'flow_cfs' must be above zero.")

        added = self.inflow - self.withdrawal + np.bincount(self.sites, self.polluter_flow, self.count)
        dry = added @ self.feeds <= 0
        if dry.any():
            message = f"no water is left in section {np.argmax(dry) + 1}. Add an inflow, or lower a withdrawal."
            raise InputError(message, place=tables["inflows"].source)

    def distance(self, source: int, target: int) -> float:
        """Along the main stem between the sections' heads, plus the length of any tributary at either end."""
        along = abs(self.head_miles[source] - self.head_miles[target])
        return 0.0 if source == target else round(along + (self.length * self.is_tributary)[[source, target]].sum(), 9)

    def _read_sections(self, table: Table) -> None:
        table = table.take(np.argsort(_columns(table, "sections")[0], kind="stable"))
        numbers, flags, self.length, self.deoxygenation, *hydraulics = _columns(table, "sections")
        self.reaeration, self.reaeration_exponent, self.velocity, self.velocity_exponent = hydraulics
        self.count = len(table)
        self.is_tributary = flags == 1
        table.refuse(numbers != np.arange(1, self.count + 1), "sections must be numbered 1, 2, 3, ... without gaps.")
        table.refuse((flags != 0) & (flags != 1), "'is_tributary' must be 0 or 1.")
        table.refuse(self.velocity == 0, "'velocity_coefficient' must be above zero.")
        stem = np.flatnonzero(~self.is_tributary)
        table.refuse(np.arange(self.count) > stem.max(initial=-1), "a tributary needs a main-stem section after it.")
        # Every section, tributary or not, flows into the next section of the main stem.
        below = np.append(stem, self.count)[np.searchsorted(stem, np.arange(self.count), side="right")]
        self.joins = np.eye(self.count + 1, self.count)[below]
        stem_miles = np.where(self.is_tributary, 0.0, self.length)
        self.head_miles = np.cumsum(stem_miles) - stem_miles
        self.feeds = np.maximum(np.triu(np.ones((self.count, self.count))) * ~self.is_tributary, np.eye(self.count))

    def _places(self, table: Table, sections: Vector) -> Indices:
        table.refuse(~np.isin(sections, np.arange(1, self.count + 1)), f"the sections are numbered 1 to {self.count}.")
        return sections.astype(np.int64) - 1
