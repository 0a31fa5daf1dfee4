"""Turns a time column of dates or clock times into numbers, in a stated unit and from a stated origin.

Times that are numbers already keep their unit, and are only counted from the origin.
"""

import datetime
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fitsweep.arrays import Indices, Mask, Vector
from fitsweep.data.cells import is_missing, to_number
from fitsweep.data.moments import DAY, TIME_UNITS, date_readings, split_moment, time_unit
from fitsweep.data.table import EXPERIMENT, FILE, Table
from fitsweep.errors import InputError, suggest

log = logging.getLogger(__name__)

DATE = "date"
FIRST = "first"
NUMBERS = "numbers"

_KEY = ("data", "time")
_ROLES = ("measurements", "validation", "inputs")


class _Moments(NamedTuple):
    """`kind` describes them all; moments of two kinds cannot be subtracted."""

    ticks: Indices | Vector  # microseconds, or else the numbers as they were written
    known: Mask
    kind: str


@dataclass(frozen=True)
class Calendar:
    """The settings of data.time. `time` is the name of the time column."""

    time: str
    unit: str | None
    origin: str | None
    date_order: str | None
    clock: str

    @property
    def origin_column(self) -> str | None:
        return self.origin if self.origin and self.origin != FIRST and self.origin.isidentifier() else None

    @property
    def _origin_number(self) -> float | None:
        return to_number(self.origin or "", ".")

    def convert(self, tables: Mapping[str, Table], growing: bool) -> dict[str, Table]:
        if (unit := time_unit(self.unit or "")) is None and self.unit is not None:
            advice = suggest(self.unit, TIME_UNITS, "units")
            raise InputError(f"{self.unit!r} is not a unit of time. {advice}", (*_KEY, "unit"))
        timed = {role: tables[role] for role in _ROLES if role in tables}
        texts = {role: text for role, table in timed.items() if (text := self._texts(table)) is not None}
        if not texts:
            moments, unit = self._numbers(timed), 1
        elif unit is None:
            table = timed[next(iter(texts))]
            place, _ = table.faults.get(self.time, (table.source, ""))
            message = f"the {self.time} at {place} is not a number. For dates or clock times, give a unit such as h."
            raise InputError(message, (*_KEY, "unit"))
        else:
            moments = self._dates(timed, texts)
        origins, kind = self._origins(tables, moments, growing)
        converted = dict(tables)
        for role, column in moments.items():
            if column.kind != kind:
                message = f"column {self.time!r} holds {column.kind}, but data.time.origin gives {kind}."
                raise InputError(f"{message} Make them alike.", place=timed[role].place(int(np.argmax(column.known))))
            converted[role] = self._elapsed(timed[role], role, column, origins, unit)
        return converted

    def _numbers(self, timed: Mapping[str, Table]) -> dict[str, _Moments]:
        columns = {role: table.numbers(self.time) for role, table in timed.items() if self.time in table.columns}
        if not columns or not (self.origin == FIRST or self.origin_column or self._origin_number is not None):
            raise InputError(
                f"no table has dates or clock times in a column {self.time!r}. Name the column in data.columns, "
                "format a spreadsheet's serial numbers as dates, or remove data.time. For times that are numbers, "
                "give the origin as `first` or a number.",
                _KEY,
            )
        if self.unit and time_unit(self.unit) != DAY and all(map(_are_like_serial_dates, columns.values())):
            log.warning(
                f"The numbers for {self.time} look like a spreadsheet's serial dates, which count days, but are taken "
                f"to be in {self.unit}. If they are dates, format them as dates and save the file again."
            )
        elif self.unit:
            log.info(f"The numbers for {self.time} are taken to be in {self.unit} already, and are only shifted.")
        return {role: _Moments(column, ~np.isnan(column), NUMBERS) for role, column in columns.items()}

    def _dates(self, timed: Mapping[str, Table], texts: Mapping[str, Sequence[str]]) -> dict[str, _Moments]:
        for role in timed.keys() - texts.keys():
            log.info(f"{timed[role].source}: its numbers for {self.time} are taken as {self.unit} since the origin.")
        moments = {role: self._column(timed[role], self.time, text) for role, text in texts.items()}
        for role in moments:
            self._check_midnight(timed[role], moments[role])
        return moments

    def _texts(self, table: Table) -> list[str] | None:
        """The time column, the date column, or both joined; None if they hold no text."""

        def cells(name: str) -> list[str]:
            return ["" if is_missing(cell) else cell for cell in table.labels(name)]

        name = self.time if self.time in table.columns else DATE
        if name not in table.columns or table.is_numeric(name):
            return None
        if name == DATE or DATE not in table.columns or self.clock != "time_of_day":
            return cells(name)
        # A workbook's date comes with a time of midnight.
        dates = (date.removesuffix(" 00:00:00") for date in cells(DATE))
        return [f"{date} {clock}" if date and ":" in clock[:3] else clock for date, clock in zip(dates, cells(name))]

    def _column(self, table: Table, name: str, texts: Sequence[str]) -> _Moments:
        def fault(row: int, message: str) -> InputError:
            return InputError(f"column {name!r}: {texts[row][:60]!r} {message}", place=table.place(row))

        return self._parse(texts, table.columns.get(FILE, [""] * len(table)), fault)

    def _parse(
        self, texts: Sequence[str], files: Sequence[str] | np.ndarray, fault: Callable[[int, str], InputError]
    ) -> _Moments:
        microseconds, kind = np.zeros(len(texts), dtype=np.int64), ""
        rows_of: dict[str, dict[str, list[int]]] = {}
        for row, text in enumerate(texts):
            if not text:
                continue
            written = split_moment(text, self.clock == "minutes_seconds")
            if written is None:
                raise fault(row, "is not a time of day. For minutes and seconds, set data.time.clock: minutes_seconds.")
            row_kind = ("dates" if written.date else "clock times") + (" with a time zone" if written.has_zone else "")
            if row_kind != (kind := kind or row_kind):
                raise fault(row, f"is unlike the {kind} above it. Write them all alike.")
            microseconds[row] = written.clock
            if written.date:
                rows_of.setdefault(files[row], {}).setdefault(written.date, []).append(row)
        # One file's order proves nothing about another's.
        for dates in rows_of.values():
            for date, day in self._days({date: rows[0] for date, rows in dates.items()}, fault).items():
                microseconds[dates[date]] += day * DAY
        return _Moments(microseconds, np.array([bool(text) for text in texts]), kind)

    def _days(self, first_rows: Mapping[str, int], fault: Callable[[int, str], InputError]) -> dict[str, int]:
        """The order is the stated one, or else the only one that can read every date."""
        readings = {date: date_readings(date) for date in first_rows}
        orders = {self.date_order} if self.date_order else {"day_first", "month_first", "year_first"}
        for date, row in first_rows.items():
            if not readings[date]:
                raise fault(row, "is not a date or clock time. Write it like 2024-03-31 14:30, or 14:30.")
            if not (left := orders & readings[date].keys()):
                basis = "data.time.date_order says" if self.date_order else "the dates above it are"
                raise fault(row, f"is not {' or '.join(sorted(orders))}, as {basis}. Correct it.")
            orders = left
        for date, row in first_rows.items():
            if len(days := {readings[date][order] for order in orders}) > 1:
                choices = " or ".join(str(datetime.date.fromordinal(day)) for day in sorted(days))
                raise fault(row, f"could be {choices}. Set data.time.date_order to {' or '.join(sorted(orders))}.")
        return {date: readings[date][min(orders)] for date in first_rows}

    def _check_midnight(self, table: Table, moments: _Moments) -> None:
        """Without dates, a step back may be an unsorted row or the next day."""
        if self.clock != "time_of_day" or not moments.kind.startswith("clock"):
            return
        log.info(f"{table.source}: read {self.time} as times of day, hours first; data.time.clock has other readings.")
        for rows in _rows_by_experiment(table, moments.known).values():
            table.take(rows[1:]).refuse(
                np.diff(moments.ticks[rows]) < 0,
                f"column {self.time!r}: this clock time is earlier than the one before it. If it is on the next day, "
                "add a column 'date'. Otherwise sort the rows, or set data.time.clock: hours_minutes.",
            )

    def _origins(
        self, tables: Mapping[str, Table], moments: Mapping[str, _Moments], growing: bool
    ) -> tuple[dict[str, float], str]:
        """By experiment, where "" stands for all of them; and their kind."""
        if self.origin == FIRST:
            return self._first_moments(tables, moments, growing)
        are_numbers = any(column.kind == NUMBERS for column in moments.values())
        if are_numbers and self._origin_number is not None:
            return {"": self._origin_number}, NUMBERS
        if column := self.origin_column:
            table = tables.get("experiments")
            if table is None or column not in table.columns:
                message = f"{column!r} is not `first`, a date, a clock time or a column of data.experiments."
                raise InputError(message, (*_KEY, "origin"))
            if are_numbers and table.is_numeric(column):
                origin = _Moments(table.numbers(column), np.isfinite(table.numbers(column)), NUMBERS)
            else:
                cells = ["" if is_missing(cell) else cell for cell in table.labels(column)]
                origin = self._column(table, column, cells)
            rows = _rows_by_experiment(table, origin.known)
            return {label: origin.ticks[numbers[0]].item() for label, numbers in rows.items()}, origin.kind
        if not self.origin and self.clock == "time_of_day":
            raise InputError(
                "say when the time is zero: a date or clock time, `first` for each experiment's earliest row, "
                "or a column of data.experiments.",
                (*_KEY, "origin"),
            )
        text = self.origin or "0:00"
        origin = self._parse([text], [""], lambda _, message: InputError(f"{text!r} {message}", (*_KEY, "origin")))
        return {"": int(origin.ticks[0])}, origin.kind

    def _first_moments(
        self, tables: Mapping[str, Table], moments: Mapping[str, _Moments], growing: bool
    ) -> tuple[dict[str, float], str]:
        if "measurements" not in moments:
            raise InputError(
                "`first` needs measurements whose times are written like the other tables'. Give a date or a number.",
                (*_KEY, "origin"),
            )
        origins: dict[str, float] = {}
        for role in (role for role in ("measurements", "validation") if role in moments):
            for label, rows in _rows_by_experiment(tables[role], moments[role].known).items():
                times = moments[role].ticks[rows]
                if growing and role == "measurements":
                    tables[role].take(rows).refuse(
                        times < times[0],
                        "this row is earlier than its experiment's first, so it would move the origin of a file that "
                        "is being followed. Give data.time.origin as a date or a number.",
                    )
                if role == "measurements" or (label and "" not in origins):
                    # An experiment that is measured only at rest has no first time, and needs none.
                    origins.setdefault(label, times.min().item() if np.isfinite(times).any() else 0)
        return origins, moments["measurements"].kind

    def _elapsed(self, table: Table, role: str, moments: _Moments, origins: Mapping[str, float], unit: int) -> Table:
        rows = np.arange(len(table))
        if EXPERIMENT not in table.columns and len(set(origins.values())) > 1:
            if role != "inputs":
                raise InputError("each experiment has its own origin. Add a column 'experiment'.", place=table.source)
            # One log serves every experiment, each from its own origin.
            labels = np.repeat(np.array(list(origins), dtype=object), len(table))
            table = table.take(rows := np.tile(rows, len(origins)))
            table = replace(table, columns={EXPERIMENT: labels, **table.columns})
        owners = table.labels(EXPERIMENT) if EXPERIMENT in table.columns else [min(origins, default="")] * len(table)
        starts = [origins.get(label, origins.get("")) for label in owners]
        has_origin = np.array([start is not None for start in starts])
        # A row with no experiment is refused later, and the inputs of one that is never measured are not needed.
        lost = moments.known[rows] & ~has_origin & (np.array(owners, dtype=object) != "")
        if role != "inputs":
            table.refuse(lost, f"this experiment has no {self.origin!r} in data.experiments, for data.time.origin.")
        elapsed = (moments.ticks[rows] - np.array([start or 0 for start in starts])) / unit
        columns = {**table.columns, self.time: np.where(moments.known[rows] & has_origin, elapsed, np.nan)}
        faults = {name: fault for name, fault in table.faults.items() if name != self.time}
        return replace(table, columns=columns, faults=faults).take(~lost)


def _rows_by_experiment(table: Table, chosen: Mask) -> dict[str, Indices]:
    labels = table.labels(EXPERIMENT) if EXPERIMENT in table.columns else [""] * len(table)
    rows: dict[str, list[int]] = {}
    for row in np.flatnonzero(chosen).tolist():
        rows.setdefault(labels[row], []).append(row)
    return {label: np.array(numbers) for label, numbers in rows.items()}


def _are_like_serial_dates(times: Vector) -> bool:
    """Spreadsheets count days from 1900, so these are the years 1954 to 2064."""
    finite = times[np.isfinite(times)]
    return bool(len(finite) and finite.min() > 20_000 and finite.max() < 60_000)
