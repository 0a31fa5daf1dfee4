"""Picks fits out of archives, a chunk at a time, reading only the variables that are asked about."""

import functools
import json
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fitsweep.analysis.solutions import uncertainty_of
from fitsweep.archive.analyses import StoredAnalysis
from fitsweep.archive.reader import Archive
from fitsweep.arrays import Indices
from fitsweep.errors import InputError, listing
from fitsweep.results.case_findings import minimum_ranks
from fitsweep.results.query_parser import Condition
from fitsweep.results.summariser import summariser_of
from fitsweep.status import Status

Columns = dict[str, np.ndarray]

_STATUS_LABELS = np.array([status.label for status in Status], dtype=object)
_EFFORT = ("iterations", "evaluations", "seconds")
CASES_SAMPLED = 20


@dataclass(frozen=True)
class Query:
    where: str | None = None
    sort: str | None = "loss"  # a leading minus sorts from the largest; None keeps the stored order
    top: int | None = None
    best: bool = False  # only each case's best converged fit, of those that meet the condition


class FitColumns:
    """An archive as a table with a row per fit."""

    def __init__(self, archive: Archive) -> None:
        self.archive, plan = archive, archive.plan
        self.labels = {name: labels for name, labels in plan.axes.items() if isinstance(labels[0], str)}
        self._readers: dict[str, Callable[[Indices], np.ndarray]] = {
            name: functools.partial(self._axis, name) for name in plan.axes
        }
        self._readers["start"] = plan.start_of
        self._readers["status"] = lambda fits: _STATUS_LABELS[archive.read("status", fits)]
        self._readers["loss"] = functools.partial(archive.read, "loss")
        self._readers["minimum"] = self._minimum
        for variable, dim in (("estimate", "parameter"), ("noise_estimate", "noise_parameter")):
            for place, name in enumerate(map(str, plan.inner.get(dim, ()))):
                title = f"{name} (estimate)" if name in (*self._readers, *_EFFORT, "archive", "objective") else name
                self._readers[title] = functools.partial(self._inner, variable, place)
        self._readers |= {name: functools.partial(archive.read, name) for name in _EFFORT}
        if "message" in plan.variables:
            self._readers["message"] = lambda fits: archive.read("message", fits).astype(object)
            self.labels["message"] = ("",)
        self._readers["archive"] = lambda fits: np.full(len(fits), archive.path, dtype=object)
        self._readers.setdefault("objective", lambda fits: np.full(len(fits), self.objectives[0][0], dtype=object))
        self.labels |= {
            "status": tuple(_STATUS_LABELS),
            "archive": (archive.path,),
            "objective": tuple(label for label, _ in self.objectives),
        }

    @property
    def names(self) -> list[str]:
        return list(self._readers)

    @functools.cached_property
    def objectives(self) -> list[tuple[str, str]]:
        """Each objective's label, and its settings as text: losses compare only where that is the same."""
        config = self.archive.settings
        single = config.objective or {"name": summariser_of(self.archive).default_objective}
        methods = config.sweep.objectives or {single["name"]: single}
        return [(label, json.dumps(method, sort_keys=True)) for label, method in methods.items()]

    def positions(self, axis: str, fits: Indices) -> Indices:
        plan = self.archive.plan
        return plan.position_along(axis, plan.case_of(fits))

    def read(self, name: str, fits: Indices, is_text: bool = False) -> np.ndarray:
        """Empty where this archive has no such column."""
        if name in self._readers:
            return self._readers[name](fits)
        return np.full(len(fits), "" if is_text else np.nan, dtype=object if is_text else float)

    def _axis(self, name: str, fits: Indices) -> np.ndarray:
        return np.array(self.archive.plan.axes[name], dtype=object if name in self.labels else None)[
            self.positions(name, fits)
        ]

    def _inner(self, variable: str, place: int, fits: Indices) -> np.ndarray:
        return self.archive.read(variable, fits)[:, place]

    @functools.cached_property
    def _minimum_ranks(self) -> Callable[[Indices], np.ndarray]:
        return minimum_ranks(self.archive)

    def _minimum(self, fits: Indices) -> np.ndarray:
        ranks = self._minimum_ranks(fits)
        return np.where(ranks < 0, np.nan, ranks)


def run_query(archives: Sequence[Archive], query: Query) -> tuple[Columns, int]:
    """The rows, and how many matched before `top` cut them. Each objective is sorted, and cut, on its own."""
    tables = [FitColumns(archive) for archive in archives]
    known = list(dict.fromkeys(name for table in tables for name in table.names))
    labels = {name: {str(label) for table in tables for label in table.labels.get(name, ())} for name in known}
    labels = {name: values for name, values in labels.items() if values}
    condition = Condition(query.where, known, labels) if query.where else None
    key = (query.sort or "start").removeprefix("-")
    if key not in known:
        raise InputError(f"unknown name {key!r}. Known names: {listing(known, 200)}.", place="--sort")
    groups = list(dict.fromkeys(settings for table in tables for _, settings in table.objectives))
    order = {label: rank for rank, label in enumerate(sorted(labels.get(key, ())))}
    kept, matched = [np.zeros((0, 4))], 0
    for number, table in enumerate(tables):
        group_of = np.array([groups.index(settings) for _, settings in table.objectives])
        for fits in _matching(table, condition, labels.keys(), query.best):
            values = table.read(key, fits, key in labels)
            values = np.array([order.get(value, np.nan) for value in values]) if key in labels else values
            signed = -values if str(query.sort).startswith("-") else values
            kept.append(
                np.column_stack(
                    [group_of[table.positions("objective", fits)], signed, np.full(len(fits), number), fits]
                )
            )
            kept, matched = [_ranked(np.vstack(kept), query.top)] if query.top else kept, matched + len(fits)
    rows = _ranked(np.vstack(kept), query.top) if query.sort else np.vstack(kept)
    asked = {key, *(condition.used if condition else ())}
    hidden = _hidden_columns(archives, len(groups))
    axes = [name for archive in archives for name in archive.plan.axes]
    place = {"archive": 0, "objective": 1, **dict.fromkeys(axes, 1), **dict.fromkeys(_EFFORT, 3)}
    names = sorted((name for name in known if name in asked or name not in hidden), key=lambda name: place.get(name, 2))
    columns = {name: _gather(tables, name, name in labels, rows[:, 2], rows[:, 3].astype(np.int64)) for name in names}
    sparse = [archive for archive in archives if summariser_of(archive).hides_zero_parameters]
    optional = {name for archive in sparse for name in archive.plan.parameters} - asked
    return {name: cells for name, cells in columns.items() if name not in optional or cells.any()}, matched


def finest_errors(archives: Sequence[Archive]) -> dict[str, float]:
    """Each parameter's smallest standard error in a sample of the cases, where their analysis is stored."""
    errors: dict[str, float] = {}
    for archive in archives:
        cases = np.unique(np.linspace(0, archive.plan.cases - 1, CASES_SAMPLED).round().astype(np.int64))
        stored = StoredAnalysis(archive, "analysis").read(cases, summariser_of(archive).case_type.model_validate)
        for case in stored.values():
            for name in case.estimates:
                if error := uncertainty_of(case, name):
                    errors[name] = min(error, errors.get(name, error))
    return errors


def _hidden_columns(archives: Sequence[Archive], objectives: int) -> set[str]:
    """Those that are left out unless asked for, since they would say nothing or take long."""
    hidden = set()
    if len(archives) == 1:
        hidden.add("archive")
    if objectives == 1 and not any("objective" in archive.plan.axes for archive in archives):
        hidden.add("objective")
    if not all(StoredAnalysis(archive, "analysis") for archive in archives):
        hidden.add("minimum")
    return hidden


def _matching(table: FitColumns, condition: Condition | None, texts: Collection[str], best: bool) -> Iterator[Indices]:
    archive, winners = table.archive, np.zeros(0, dtype=np.int64)
    for block in archive.blocks():
        status = archive.read("status", block)
        if best:
            fits = block[status == Status.CONVERGED]
        elif condition and "status" in condition.used:
            fits = block
        else:
            fits = block[status != Status.PENDING]
        if condition:
            fits = fits[np.broadcast_to(condition.apply(functools.partial(_read, table, fits, texts)), fits.shape)]
        if best:
            # A case can span chunks, so the latest winner stays in the running.
            fits = np.append(winners[-1:], fits)
            fits = fits[np.lexsort((archive.read("loss", fits), archive.plan.case_of(fits)))]
            winners = fits[np.unique(archive.plan.case_of(fits), return_index=True)[1]]
            fits = winners[:-1]
        yield fits
    yield winners[-1:]


def _read(table: FitColumns, fits: Indices, texts: Collection[str], name: str) -> np.ndarray:
    return table.read(name, fits, name in texts)


def _ranked(rows: np.ndarray, top: int | None) -> np.ndarray:
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    return rows[np.arange(len(rows)) - np.searchsorted(rows[:, 0], rows[:, 0]) < top] if top else rows


def _gather(tables: Sequence[FitColumns], name: str, is_text: bool, owners: np.ndarray, fits: Indices) -> np.ndarray:
    """Read in stored order, so that each chunk is loaded once."""
    order = np.lexsort((fits, owners))
    parts = [table.read(name, fits[order][owners[order] == number], is_text) for number, table in enumerate(tables)]
    return np.concatenate(parts)[np.argsort(order)]
